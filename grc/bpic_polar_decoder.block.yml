id: bpic_polar_decoder
label: Polar Decoder
category: '[Massive MIMO]/Receive'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: algorithm
  label: Decoder
  dtype: string
  default: sequential
  options: [sequential, scs, scl, sc]
- id: list_size
  label: List size
  dtype: int
  default: '16'
- id: positive_is_one
  label: Positive is one
  dtype: bool
  default: 'False'
  hide: part
- id: plausibility
  label: Plausibility check
  dtype: raw
  default: None
  options: [None, 'True', 'False']
  hide: part

inputs:
- label: llr
  domain: stream
  dtype: float
  vlen: ${ link.coded_bits }

outputs:
- label: bits
  domain: stream
  dtype: byte
  vlen: ${ link.frame_bits }
- label: crc_ok
  domain: stream
  dtype: byte
  vlen: ${ link.codewords_per_frame }
  optional: true
- id: pdus
  domain: message
  optional: true

asserts:
- ${ isinstance(link, bpic.Link) }
- ${ algorithm in bpic.DECODERS }
- ${ 1 <= list_size <= 1024 }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.polar_decoder(
        link=${link},
        algorithm=${algorithm},
        list_size=${list_size},
        positive_is_one=${positive_is_one},
        plausibility=${plausibility},
    ))
  callbacks:
  - set_algorithm(${algorithm})
  - set_list_size(${list_size})
  - set_positive_is_one(${positive_is_one})
  - set_plausibility(${plausibility})
  - bpic.cannot_change(self.${id}, 'Link of ${id}', ${link})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  CRC-aided decoding of the 5G uplink polar code.


  Input: llr, those of one frame.


  Output: bits, one payload for each frame, also when it fails; crc_ok, 1 for each codeword that passed; pdus, the
  packed bytes with frame number, CRC verdict and incoming tags.


  Parameters:

  • Link: a Link variable, which sizes every port.

  • Decoder: sequential is the fastest, with the error rate of scl.

  • List size: how many paths the decoder may keep at each bit.

  • Positive is one: the sign that gr-fec and gr-digital use. Otherwise a positive LLR means 0.

  • Plausibility check: with None, noise passes no more often than one check of the CRC would. True also holds that
  under once in 10 000 frames, and False goes by the CRC alone.

file_format: 1
