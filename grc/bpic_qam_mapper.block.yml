id: bpic_qam_mapper
label: QAM Mapper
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
  vlen: ${ link.slot_bits }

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
    bpic.in_grc(bpic.qam_mapper(
        link=${link},
    ))
  callbacks:
  - bpic.cannot_change(self.${id}, 'Link of ${id}', ${link})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  The Gray mapping of TS 38.211, with unit mean energy.


  Input: bits, those of one slot.


  Output: x, the K users' symbols.


  Parameters:

  • Link: a Link variable, which sizes every port.

file_format: 1
