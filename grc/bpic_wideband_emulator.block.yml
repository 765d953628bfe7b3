id: bpic_wideband_emulator
label: Wideband Channel Emulator
category: '[Massive MIMO]/Channels'
flags: [python]

parameters:
- id: burst
  label: Burst format
  dtype: raw
  default: bpic.BurstFormat(bpic.ofdm.default_link(4, 2))
  hide: part
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '20'
- id: delay_spread
  label: Delay spread
  dtype: int
  default: '8'
- id: delays
  label: User delays
  dtype: raw
  default: '0'
  hide: part
- id: carrier_offsets
  label: Carrier offsets (Hz)
  dtype: raw
  default: '0'
  hide: part
- id: antenna_gain_db
  label: Antenna gains (dB)
  dtype: raw
  default: '0'
  hide: part
- id: antenna_phase_deg
  label: Antenna phases (deg)
  dtype: raw
  default: '0'
  hide: part
- id: user_power_db
  label: User powers (dB)
  dtype: raw
  default: None
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: vector
  label: Vector stream
  dtype: bool
  default: 'False'
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ burst.link.users if vector else 1 }
  multiplicity: ${ 1 if vector else burst.link.users }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ burst.link.antennas if vector else 1 }
  multiplicity: ${ 1 if vector else burst.link.antennas }

asserts:
- ${ isinstance(burst, bpic.BurstFormat) }
- ${ -200 <= snr_db <= 300 }
- ${ delay_spread >= 0 }
- ${ user_power_db is None or len(user_power_db) == burst.link.users }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.wideband_emulator(
        burst=${burst},
        snr_db=${snr_db},
        delay_spread=${delay_spread},
        delays=${delays},
        carrier_offsets=${carrier_offsets},
        antenna_gain_db=${antenna_gain_db},
        antenna_phase_deg=${antenna_phase_deg},
        user_power_db=${user_power_db},
        seed=${seed},
        vector=${vector},
    )
  callbacks:
  - set_snr_db(${snr_db})
  - set_delay_spread(${delay_spread})
  - set_delays(${delays})
  - set_carrier_offsets(${carrier_offsets})
  - set_antenna_gain_db(${antenna_gain_db})
  - set_antenna_phase_deg(${antenna_phase_deg})
  - set_user_power_db(${user_power_db})
  - set_seed(${seed})

documentation: |-
  Multipath, each user's delay and carrier offset, each antenna's gain and phase, and noise.

  Input: in, the samples of each user, at unit power.

  Output: out, the samples of each antenna.

  Parameters:
    Burst format: a Burst Format variable, which sizes every port.
    SNR (dB): all users' received power on one antenna over the noise.
    Delay spread: the last path's delay in samples.
    User delays: in samples: one, or a list of K.
    Carrier offsets (Hz): one, or a list of K.
    Antenna gains (dB): one, or a list of N.
    Antenna phases (deg): one, or a list of N.
    User powers (dB): None, or a list of K levels. Their mean power is kept at 1.
    Seed: the same seed gives the same output.
    Vector stream: one stream of vectors in place of one stream for each channel.

file_format: 1
