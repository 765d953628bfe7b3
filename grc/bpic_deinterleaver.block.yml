id: bpic_deinterleaver
label: Deinterleaver
category: '[Massive MIMO]/Receive'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part

inputs:
- label: llr
  domain: stream
  dtype: float
  vlen: ${ link.slot_bits }

outputs:
- label: llr
  domain: stream
  dtype: float
  vlen: ${ link.coded_bits }

asserts:
- ${ isinstance(link, bpic.Link) }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.deinterleaver(
        link=${link},
    ))
  callbacks:
  - bpic.cannot_change(self.${id}, 'Link of ${id}', ${link})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Joins the slots of a frame and undoes the interleaver.


  Input: llr, those of one slot.


  Output: llr, those of one frame.


  Parameters:

  • Link: a Link variable, which sizes every port.

file_format: 1
