id: bpic_llr_demapper
label: LLR Demapper
category: '[Massive MIMO]/Receive'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: max_log
  label: Max-log
  dtype: bool
  default: 'False'
  hide: part
- id: positive_is_one
  label: Positive is one
  dtype: bool
  default: 'False'
  hide: part

inputs:
- label: mean
  domain: stream
  dtype: complex
  vlen: ${ link.users }
- label: var
  domain: stream
  dtype: float
  vlen: ${ link.users }

outputs:
- label: llr
  domain: stream
  dtype: float
  vlen: ${ link.slot_bits }

asserts:
- ${ isinstance(link, bpic.Link) }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.llr_demapper(
        link=${link},
        max_log=${max_log},
        positive_is_one=${positive_is_one},
    ))
  callbacks:
  - set_max_log(${max_log})
  - set_positive_is_one(${positive_is_one})
  - bpic.cannot_change(self.${id}, 'Link of ${id}', ${link})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  From symbols to bit LLRs.


  Input: mean and var, from the detector.


  Output: llr, those of one slot.


  Parameters:

  • Link: a Link variable, which sizes every port.

  • Max-log: approximate LLRs in place of exact ones.

  • Positive is one: the sign that gr-fec and gr-digital use. Otherwise a positive LLR means 0.

file_format: 1
