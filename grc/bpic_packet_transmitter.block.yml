id: bpic_packet_transmitter
label: Packet Transmitter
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
- id: amplitude
  label: Amplitude
  dtype: real
  default: '1.0'
  hide: part
- id: vector
  label: Vector stream
  dtype: bool
  default: 'False'
  hide: part

inputs:
- id: pdus
  domain: message
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ (burst.link.users if user is None else 1) if vector else 1 }
  multiplicity: ${ 1 if vector else (burst.link.users if user is None else 1) }

asserts:
- ${ isinstance(burst, bpic.BurstFormat) }
- ${ user is None or 0 <= user < burst.link.users }
- ${ amplitude >= 0 }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.packet_transmitter(
        burst=${burst},
        file=${file},
        user=${user},
        amplitude=${amplitude},
        vector=${vector},
    )
  callbacks:
  - set_amplitude(${amplitude})

documentation: |-
  Framer, transmitter and OFDM modulator in one block.

  Input: pdus, bytes of any length.

  Output: out, the samples of each user, with burst tags for UHD.

  Parameters:
    Burst format: a Burst Format variable, which sizes every port.
    File: if given, it sends this file in place of PDUs, and then ends.
    User: None for all users, or one user's number for a separate radio.
    Amplitude: each stream's RMS value. About 0.15 suits a USRP.
    Vector stream: one stream of vectors in place of one stream for each channel.

file_format: 1
