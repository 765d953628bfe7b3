id: bpic_packet_framer
label: Packet Framer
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
  dtype: file_open
  default: ''
- id: user
  label: User
  dtype: raw
  default: None
  hide: part

inputs:
- id: pdus
  domain: message
  optional: true

outputs:
- label: bits
  domain: stream
  dtype: byte
  vlen: ${ burst.link.frame_bits }

asserts:
- ${ isinstance(burst, bpic.BurstFormat) }
- ${ user is None or 0 <= user < burst.link.users }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.packet_framer(
        burst=${burst},
        file=${file},
        user=${user},
    )

documentation: |-
  Adds length, sequence number and CRC-32, and fills whole bursts.

  Input: pdus, bytes of any length. With per-user codewords, the metadata may name a user.

  Output: bits, for the transmitter.

  Parameters:
    Burst format: a Burst Format variable, which sizes every port.
    File: if given, it sends this file in place of PDUs, and then ends.
    User: None for all users, or one user's number for a separate radio.

file_format: 1
