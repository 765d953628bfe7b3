id: bpic_waveform_receiver
label: Waveform Receiver
category: '[Massive MIMO]/OFDM'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
  hide: part
- id: antennas
  label: Antennas
  dtype: int
  default: '4'
- id: qam
  label: QAM order
  dtype: raw
  default: '16'
- id: detector
  label: Detector
  dtype: string
  default: auto
  options: [auto, b-pic-dsc, ib-pic-dsc, mmse, ep, mf, zf, pic-dsc, mmse-sic, amp, oamp, d-ep, ep-nsa, epa, ml]
- id: refits
  label: Refits
  dtype: int
  default: '3'
  hide: part
- id: positive_is_one
  label: Positive is one
  dtype: bool
  default: 'False'
  hide: part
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

outputs:
- label: mean
  domain: stream
  dtype: complex
  vlen: ${ len(bpic.waveform_receiver.user_bits(waveform, qam)) }
- label: var
  domain: stream
  dtype: float
  vlen: ${ len(bpic.waveform_receiver.user_bits(waveform, qam)) }
  optional: true
- label: llr
  domain: stream
  dtype: float
  vlen: ${ sum(bpic.waveform_receiver.user_bits(waveform, qam)) }
  optional: true
- id: reports
  domain: message
  optional: true
- id: codewords
  domain: message
  optional: true

asserts:
- ${ isinstance(waveform, (bpic.Waveform, bpic.nr.Uplink)) }
- ${ antennas >= 1 }
- ${ workers >= 1 }
- ${ set(qam if isinstance(qam, (list, tuple)) else [qam]) <= set((2, 4, 16, 64, 256)) }
- ${ detector in bpic.DETECTORS or len(detector.split(':')) > 1 }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.waveform_receiver(
        waveform=${waveform},
        antennas=${antennas},
        qam=${qam},
        detector=${detector},
        refits=${refits},
        positive_is_one=${positive_is_one},
        vector=${vector},
        workers=${workers},
        live=${live},
    ))
  callbacks:
  - set_detector(${detector})
  - set_refits(${refits})
  - set_positive_is_one(${positive_is_one})
  - set_workers(${workers})
  - bpic.cannot_change(self.${id}, 'Waveform of ${id}', ${waveform})
  - bpic.cannot_change(self.${id}, 'Antennas of ${id}', ${antennas})
  - bpic.cannot_change(self.${id}, 'QAM order of ${id}', ${qam})
  - bpic.cannot_change(self.${id}, 'Vector stream of ${id}', ${vector})
  - bpic.cannot_change(self.${id}, 'Live source of ${id}', ${live})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Finds the bursts of your own frame format or the slots of a 5G NR uplink, and separates the users.


  Input: in, the samples of each antenna.


  Output: for each data element, mean and var, each user's symbol as an observation in Gaussian noise, and llr, its
  bits. A burst's first item has the tags burst and packet_len; reports has the same dictionary. For a 5G NR uplink,
  codewords has each user's descrambled LLRs of each slot.


  Parameters:

  • Waveform: a variable whose value is bpic.files.read_waveform('FILE.toml'), a bpic.Waveform or a
  bpic.nr.Uplink.

  • Antennas: N.

  • QAM order: 2, 4, 16, 64 or 256; or a list with one for each user. An uplink has its own.

  • Detector: auto is cheap where that is enough, and takes EP where it is not. Type module:function for your own.

  • Refits: how often, at most, the channel is fitted again to the decisions.

  • Positive is one: the LLRs' sign as gr-fec takes it.

  • Vector stream: one stream of vectors in place of one stream for each channel.

  • Workers: processes that share the bursts.

  • Live source: behind one, refits are left out when time is short. None takes a radio for live, and never a file.

file_format: 1
