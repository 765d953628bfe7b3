id: bpic_error_counter
label: Error Counter
category: '[Massive MIMO]/Receive'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: window
  label: Window
  dtype: int
  default: '0'
  hide: part

inputs:
- label: sent
  domain: stream
  dtype: byte
  vlen: ${ link.frame_bits }
- label: decoded
  domain: stream
  dtype: byte
  vlen: ${ link.frame_bits }

outputs:
- label: BER
  domain: stream
  dtype: float
  optional: true
- label: FER
  domain: stream
  dtype: float
  optional: true

asserts:
- ${ isinstance(link, bpic.Link) }
- ${ window >= 0 }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.error_counter(
        link=${link},
        window=${window},
    ))
  callbacks:
  - set_window(${window})
  - bpic.cannot_change(self.${id}, 'Link of ${id}', ${link})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Counts errors. Its methods fer, ber, frames, frame_errors, bits and bit_errors give the totals.


  Input: sent and decoded, one payload each.


  Output: BER and FER after each frame. To use FER, connect BER too.


  Parameters:

  • Link: a Link variable, which sizes every port.

  • Window: frames that the outputs cover; 0 for all.

file_format: 1
