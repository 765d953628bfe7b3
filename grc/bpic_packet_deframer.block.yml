id: bpic_packet_deframer
label: Packet Deframer
category: '[Massive MIMO]/OFDM'
flags: [python]

parameters:
- id: burst
  label: Burst format
  dtype: raw
  default: burst
  hide: part
- id: file
  label: File
  dtype: file_save
  default: ''
- id: keep_listening
  label: Keep listening
  dtype: bool
  default: 'False'
  hide: part

inputs:
- label: bits
  domain: stream
  dtype: byte
  vlen: ${ burst.link.frame_bits }
- label: crc_ok
  domain: stream
  dtype: byte
  vlen: ${ burst.link.codewords_per_frame }

outputs:
- id: pdus
  domain: message
  optional: true
- id: reports
  domain: message
  optional: true

asserts:
- ${ isinstance(burst, bpic.BurstFormat) }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.packet_deframer(
        burst=${burst},
        file=${file},
        keep_listening=${keep_listening},
    ))
  callbacks:
  - bpic.cannot_change(self.${id}, 'Burst format of ${id}', ${burst})
  - bpic.cannot_change(self.${id}, 'File of ${id}', ${file})
  - bpic.cannot_change(self.${id}, 'Keep listening of ${id}', ${keep_listening})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Delivers only packets that meet their CRC-32, and counts the missing ones.


  Input: bits and crc_ok, from the receiver.


  Output: pdus, the messages; reports, the front end's with the CRC verdicts added.


  Parameters:

  • Burst format: a Burst Format variable, which sizes every port.

  • File: if given, the first whole file goes there and later ones beside it. The script's exit status is 1 if one is
  not whole.

  • Keep listening: do not end the flowgraph when a file is whole.

file_format: 1
