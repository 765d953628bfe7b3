id: bpic_transmitter
label: Transmitter
category: '[Massive MIMO]/Transmit'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part

inputs:
- label: bits
  domain: stream
  dtype: byte
  vlen: ${ link.frame_bits }

outputs:
- label: x
  domain: stream
  dtype: complex
  vlen: ${ link.users }

asserts:
- ${ isinstance(link, bpic.Link) }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.transmitter(
        link=${link},
    ))
  callbacks:
  - bpic.cannot_change(self.${id}, 'Link of ${id}', ${link})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Polar encoder, interleaver and QAM mapper in one block.


  Input: bits, one payload.


  Output: x, the K users' symbols of each slot.


  Parameters:

  • Link: a Link variable, which sizes every port.

file_format: 1
