id: bpic_qam_mapper
label: QAM Mapper
category: '[Massive MIMO]/Transmit'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: bpic.Link(payload_bits=128)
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
    bpic.qam_mapper(
        link=${link},
    )

documentation: |-
  The Gray mapping of TS 38.211, with unit mean energy.

  Input: bits, those of one slot.

  Output: x, the K users' symbols.

  Parameters:
    Link: a Link variable, which sizes every port.

file_format: 1
