id: bpic_packet_framer
label: Packet Framer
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
  dtype: file_open
  default: ''
- id: user
  label: User
  dtype: raw
  default: None
  hide: part
- id: repeats
  label: Repeats
  dtype: int
  default: '1'
  hide: part
- id: max_queue
  label: Queue limit
  dtype: int
  default: '4096'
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
- ${ user is None or burst.link.users == 1 or burst.link.codewords == "per_user" }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.packet_framer(
        burst=${burst},
        file=${file},
        user=${user},
        repeats=${repeats},
        max_queue=${max_queue},
    ))
  callbacks:
  - set_max_queue(${max_queue})
  - bpic.cannot_change(self.${id}, 'Burst format of ${id}', ${burst})
  - bpic.cannot_change(self.${id}, 'File of ${id}', ${file})
  - bpic.cannot_change(self.${id}, 'User of ${id}', ${user})
  - bpic.cannot_change(self.${id}, 'Repeats of ${id}', ${repeats})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Adds length, sequence number and CRC-32, and fills whole bursts.


  Input: pdus, bytes of any length. With per-user codewords, the metadata may name a user.


  Output: bits, for the transmitter.


  Parameters:

  • Burst format: a Burst Format variable, which sizes every port.

  • File: if given, it sends this file in place of PDUs, and then ends.

  • User: None for all users, or one user's number for a separate radio. That needs a codeword for each user.

  • Repeats: how often the file is sent; 0 is for ever. Each pass fills the gaps of earlier ones.

  • Queue limit: the most packets that wait for one user. Further PDUs are dropped, with a warning.

file_format: 1
