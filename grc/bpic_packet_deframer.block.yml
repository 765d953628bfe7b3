id: bpic_packet_deframer
label: Packet Deframer
category: '[Massive MIMO]/OFDM'
flags: [python]

parameters:
- id: burst
  label: Burst format
  dtype: raw
  default: bpic.BurstFormat(bpic.ofdm.default_link(4, 2))
  hide: part
- id: file
  label: File
  dtype: file_save
  default: ''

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
    bpic.packet_deframer(
        burst=${burst},
        file=${file},
    )

documentation: |-
  Delivers only packets that meet their CRC-32, and counts the missing ones.

  Input: bits and crc_ok, from the receiver.

  Output: pdus, the messages; reports, the front end's with the CRC verdicts added.

  Parameters:
    Burst format: a Burst Format variable, which sizes every port.
    File: if given, it also writes the bytes there, and ends once the file is whole.

file_format: 1
