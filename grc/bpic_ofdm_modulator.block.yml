id: bpic_ofdm_modulator
label: OFDM Modulator
category: '[Massive MIMO]/OFDM'
flags: [python]

parameters:
- id: burst
  label: Burst format
  dtype: raw
  default: bpic.BurstFormat(bpic.ofdm.default_link(4, 2))
  hide: part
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
- label: x
  domain: stream
  dtype: complex
  vlen: ${ burst.link.users }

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
    bpic.ofdm_modulator(
        burst=${burst},
        user=${user},
        amplitude=${amplitude},
        vector=${vector},
    )
  callbacks:
  - set_amplitude(${amplitude})

documentation: |-
  Builds bursts, with the tags tx_sob and tx_eob that UHD needs.

  Input: x, the K users' symbols of each slot.

  Output: out, the samples of each user.

  Parameters:
    Burst format: a Burst Format variable, which sizes every port.
    User: None for all users, or one user's number for a separate radio.
    Amplitude: each stream's RMS value. About 0.15 suits a USRP.
    Vector stream: one stream of vectors in place of one stream for each channel.

file_format: 1
