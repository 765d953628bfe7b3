id: bpic_packet_receiver
label: Packet Receiver
category: '[Massive MIMO]/OFDM'
flags: [python]

parameters:
- id: burst
  label: Burst format
  dtype: raw
  default: bpic.BurstFormat(bpic.ofdm.default_link(4, 2))
  hide: part
- id: file
  label: File
  dtype: file_save
  default: ''
- id: detector
  label: Detector
  dtype: string
  default: auto
  options: [auto, b-pic-dsc, ib-pic-dsc, mmse, ep, mf, zf, pic-dsc, mmse-sic, amp, oamp, d-ep, ep-nsa, epa, ml]
- id: list_size
  label: List size
  dtype: int
  default: '16'
- id: rounds
  label: Rounds
  dtype: int
  default: '1'
- id: workers
  label: Workers
  dtype: int
  default: '1'
  hide: part
- id: vector
  label: Vector stream
  dtype: bool
  default: 'False'
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ burst.link.antennas if vector else 1 }
  multiplicity: ${ 1 if vector else burst.link.antennas }

outputs:
- id: pdus
  domain: message
  optional: true
- id: reports
  domain: message
  optional: true

asserts:
- ${ isinstance(burst, bpic.BurstFormat) }
- ${ detector in bpic.DETECTORS }
- ${ 1 <= list_size <= 1024 }
- ${ 1 <= rounds <= 100 }
- ${ workers >= 1 }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.packet_receiver(
        burst=${burst},
        file=${file},
        detector=${detector},
        list_size=${list_size},
        rounds=${rounds},
        workers=${workers},
        vector=${vector},
    )
  callbacks:
  - set_detector(${detector})
  - set_list_size(${list_size})
  - set_rounds(${rounds})
  - set_workers(${workers})

documentation: |-
  OFDM front end, receiver and deframer in one block.

  Input: in, the samples of each antenna.

  Output: pdus, the messages; reports, each burst's time, each user's SNR and carrier offset, and the
    CRC verdicts.

  Parameters:
    Burst format: a Burst Format variable, which sizes every port.
    File: if given, it also writes the bytes there, and ends once the file is whole.
    Detector: auto runs B-PIC-DSC, and EP where that is in doubt.
    List size: the most paths of one length.
    Rounds: of detection and decoding, for frames that fail.
    Workers: threads.
    Vector stream: one stream of vectors in place of one stream for each channel.

file_format: 1
