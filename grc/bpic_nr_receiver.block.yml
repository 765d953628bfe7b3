id: bpic_nr_receiver
label: NR Uplink Receiver
category: '[Massive MIMO]/OFDM'
flags: [python]

parameters:
- id: uplink
  label: Uplink
  dtype: raw
  default: bpic.files.read_waveform('nr-pusch')
  hide: part
- id: antennas
  label: Antennas
  dtype: int
  default: '4'
- id: detector
  label: Detector
  dtype: string
  default: auto
  options: [auto, b-pic-dsc, ib-pic-dsc, mmse, ep, mf, zf, pic-dsc, mmse-sic, amp, oamp, d-ep, ep-nsa, epa, ml]
- id: rounds
  label: Rounds
  dtype: int
  default: '10'
  hide: part
- id: grants
  label: File of grants
  dtype: file_open
  default: ''
  hide: ${ 'none' if grants else 'part' }
- id: vector
  label: Vector stream
  dtype: bool
  default: 'False'
  hide: part
- id: workers
  label: Workers
  dtype: int
  default: '1'
  hide: part
- id: live
  label: Live source
  dtype: raw
  default: None
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ antennas if vector else 1 }
  multiplicity: ${ 1 if vector else antennas }
- id: grants
  domain: message
  optional: true

outputs:
- id: pdus
  domain: message
  optional: true
- id: reports
  domain: message
  optional: true
- id: status
  domain: message
  optional: true
- id: control
  domain: message
  optional: true

asserts:
- ${ isinstance(uplink, bpic.nr.Uplink) }
- ${ antennas >= 1 }
- ${ rounds >= 1 }
- ${ workers >= 1 }
- ${ detector in bpic.DETECTORS or len(detector.split(':')) > 1 }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.nr_receiver(
        uplink=${uplink},
        antennas=${antennas},
        detector=${detector},
        rounds=${rounds},
        grants=${grants},
        vector=${vector},
        workers=${workers},
        live=${live},
    ))
  callbacks:
  - set_detector(${detector})
  - set_rounds(${rounds})
  - set_workers(${workers})
  - bpic.cannot_change(self.${id}, 'Uplink of ${id}', ${uplink})
  - bpic.cannot_change(self.${id}, 'Antennas of ${id}', ${antennas})
  - bpic.cannot_change(self.${id}, 'File of grants of ${id}', ${grants})
  - bpic.cannot_change(self.${id}, 'Vector stream of ${id}', ${vector})
  - bpic.cannot_change(self.${id}, 'Live source of ${id}', ${live})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Receives a 5G NR uplink, from samples to each user's transport blocks.


  Input: in, the samples of each antenna. grants, a dictionary or a PDU of JSON for each user and slot, with slot_number,
  perhaps frame, and fields of bpic.nr.Pusch or Pucch. It must come before its slot's samples. Until one does, the uplink's standing
  users are received.


  Output: pdus, each transport block that passes its CRC, with rnti, harq_process, frame, slot_number, sample, snr_db and
  timing. reports, the same dictionary for every user and slot, with crc_ok, silent, repeated and error. status, for a
  Monitor. control, a PDU of bits for each kind of control information, whose kind is ack, csi1, csi2 or bits.


  Parameters:

  • Uplink: bpic.files.read_waveform('FILE.toml'), or a bpic.nr.Uplink.

  • Antennas: N.

  • Detector: auto takes MMSE, and then EP while a block is open. Type module:function for your own.

  • Rounds: the most of estimating, detecting and decoding.

  • File of grants: .csv, .jsonl or srsRAN's log, to replay a recording with.

  • Vector stream: one stream of vectors in place of one stream for each channel.

  • Workers: processes that share the slots.

  • Live source: behind one, later steps are left out when time is short. None takes a radio for live, and never a file.

file_format: 1
