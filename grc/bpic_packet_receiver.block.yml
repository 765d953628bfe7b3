id: bpic_packet_receiver
label: Packet Receiver
category: '[Massive MIMO]/OFDM'
flags: [python]

parameters:
- id: burst
  label: Burst format
  dtype: raw
  default: burst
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
- id: keep_listening
  label: Keep listening
  dtype: bool
  default: 'False'
  hide: part
- id: live
  label: Live source
  dtype: raw
  default: None
  hide: part
- id: radios
  label: Radios
  dtype: raw
  default: None
  hide: ${ 'part' if radios is None else 'none' }

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ burst.link.antennas if vector else 1 }
  multiplicity: ${ 1 if vector else burst.link.antennas }

outputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ burst.link.users }
  optional: true
- id: pdus
  domain: message
  optional: true
- id: reports
  domain: message
  optional: true
- id: status
  domain: message
  optional: true
- id: feedback
  domain: message
  optional: true
  hide: ${ burst.version == 1 }

asserts:
- ${ isinstance(burst, bpic.BurstFormat) }
- ${ detector in bpic.DETECTORS or len(detector.split(':')) > 1 }
- ${ 1 <= list_size <= 1024 }
- ${ 1 <= rounds <= 100 }
- ${ workers >= 1 }
- ${ radios in (None, 1) or (1 < radios <= 32 and burst.link.users == 1) }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.packet_receiver(
        burst=${burst},
        file=${file},
        detector=${detector},
        list_size=${list_size},
        rounds=${rounds},
        workers=${workers},
        vector=${vector},
        keep_listening=${keep_listening},
        live=${live},
        radios=${radios},
    ))
  callbacks:
  - set_detector(${detector})
  - set_list_size(${list_size})
  - set_rounds(${rounds})
  - set_workers(${workers})
  - bpic.cannot_change(self.${id}, 'Burst format of ${id}', ${burst})
  - bpic.cannot_change(self.${id}, 'File of ${id}', ${file})
  - bpic.cannot_change(self.${id}, 'Vector stream of ${id}', ${vector})
  - bpic.cannot_change(self.${id}, 'Keep listening of ${id}', ${keep_listening})
  - bpic.cannot_change(self.${id}, 'Live source of ${id}', ${live})
  - bpic.cannot_change(self.${id}, 'Radios of ${id}', ${radios})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  From antenna samples to packets. It works harder only on the bursts that need it.


  Input: in, the samples of each antenna.


  Output: symbols, each slot's equalised symbols; pdus, the messages; reports, each burst's time, SNR, carrier offsets,
  channel and verdicts; status, for the Receiver Monitor; feedback, for stations that adapt.


  Parameters:

  • Burst format: a Burst Format variable, which sizes every port.

  • File: if given, the first whole file goes there and later ones beside it. The script's exit status is 1 if one is
  not whole.

  • Detector: auto is cheap where that is enough, and takes EP where it is not. Type module:function for your own.

  • List size: how many paths the decoder may keep at each bit.

  • Rounds: of detection and decoding, for frames that fail.

  • Workers: how many cores it uses.

  • Vector stream: one stream of vectors in place of one stream for each channel.

  • Keep listening: do not end the flowgraph when a file is whole. A receiver of stations never does.

  • Live source: True keeps the block to its air time, by shedding the packets that are least likely to pass. None
  does so behind a radio, and never behind a file.

  • Radios: the most that send at once, on a link of one user. None finds out, and 1 never looks for collisions.

file_format: 1
