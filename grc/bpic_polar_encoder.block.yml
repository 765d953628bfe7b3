id: bpic_polar_encoder
label: Polar Encoder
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
- label: coded
  domain: stream
  dtype: byte
  vlen: ${ link.coded_bits }

asserts:
- ${ isinstance(link, bpic.Link) }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.polar_encoder(
        link=${link},
    ))
  callbacks:
  - bpic.cannot_change(self.${id}, 'Link of ${id}', ${link})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  The 5G uplink polar code of TS 38.212, from CRC to rate matching.


  Input: bits, one payload.


  Output: coded, the bits of one frame.


  Parameters:

  • Link: a Link variable, which sizes every port.

file_format: 1
