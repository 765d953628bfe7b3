id: bpic_interleaver
label: Interleaver
category: '[Massive MIMO]/Transmit'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part

inputs:
- label: coded
  domain: stream
  dtype: byte
  vlen: ${ link.coded_bits }

outputs:
- label: bits
  domain: stream
  dtype: byte
  vlen: ${ link.slot_bits }

asserts:
- ${ isinstance(link, bpic.Link) }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.interleaver(
        link=${link},
    ))
  callbacks:
  - bpic.cannot_change(self.${id}, 'Link of ${id}', ${link})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Shuffles each codeword and cuts the frame into slots.


  Input: coded, the bits of one frame.


  Output: bits, those of one slot.


  Parameters:

  • Link: a Link variable, which sizes every port.

file_format: 1
