id: bpic_bit_source
label: Bit Source
category: '[Massive MIMO]/Transmit'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: frames
  label: Frames
  dtype: int
  default: '0'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

outputs:
- label: bits
  domain: stream
  dtype: byte
  vlen: ${ link.frame_bits }

asserts:
- ${ isinstance(link, bpic.Link) }
- ${ frames >= 0 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.bit_source(
        link=${link},
        frames=${frames},
        seed=${seed},
    ))
  callbacks:
  - set_frames(${frames})
  - set_seed(${seed})
  - bpic.cannot_change(self.${id}, 'Link of ${id}', ${link})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Random payloads.


  Output: bits, one payload of unpacked bits for each frame.


  Parameters:

  • Link: a Link variable, which sizes every port.

  • Frames: how many to send; 0 never ends.

  • Seed: the same seed gives the same output.

file_format: 1
