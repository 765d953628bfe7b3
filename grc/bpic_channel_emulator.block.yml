id: bpic_channel_emulator
label: M-MIMO Channel Emulator
category: '[Massive MIMO]/Channels'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '0'
- id: correlation
  label: Correlation
  dtype: real
  default: '0'
  hide: part
- id: rician_factor
  label: Rician factor
  dtype: real
  default: '0'
  hide: part
- id: estimation_error
  label: Estimation error
  dtype: real
  default: '0'
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: user_power_db
  label: User powers (dB)
  dtype: raw
  default: None
  hide: part
- id: antenna_noise_db
  label: Antenna noise (dB)
  dtype: raw
  default: None
  category: More
  hide: part
- id: model
  label: Model
  dtype: string
  default: rayleigh
  options: [rayleigh, line-array]
  category: More
  hide: part
- id: sector_deg
  label: Sector (deg)
  dtype: real
  default: '120'
  category: More
  hide: part
- id: angular_spread_deg
  label: Angular spread (deg)
  dtype: real
  default: '10'
  category: More
  hide: part
- id: matrices
  label: Measured channels
  dtype: raw
  default: None
  category: More
  hide: part
- id: interference_db
  label: Interference (dB)
  dtype: raw
  default: None
  hide: part
- id: evm
  label: Transmitter EVM
  dtype: raw
  default: '0'
  hide: part

inputs:
- label: x
  domain: stream
  dtype: complex
  vlen: ${ link.users }

outputs:
- label: y
  domain: stream
  dtype: complex
  vlen: ${ link.antennas }
- label: H
  domain: stream
  dtype: complex
  vlen: ${ link.antennas * link.users }
  optional: true
- label: noise
  domain: stream
  dtype: float
  vlen: ${ 1 if antenna_noise_db is None else link.antennas }
  optional: true

asserts:
- ${ isinstance(link, bpic.Link) }
- ${ -200 <= snr_db <= 300 }
- ${ 0 <= correlation <= 1 }
- ${ rician_factor >= 0 }
- ${ estimation_error >= 0 }
- ${ seed >= 0 }
- ${ user_power_db is None or len(user_power_db) == link.users }
- ${ antenna_noise_db is None or len(antenna_noise_db) == link.antennas }
- ${ model in ('rayleigh', 'line-array') }
- ${ 0 <= sector_deg <= 180 }
- ${ 0 <= angular_spread_deg <= 180 }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.channel_emulator(
        link=${link},
        snr_db=${snr_db},
        correlation=${correlation},
        rician_factor=${rician_factor},
        estimation_error=${estimation_error},
        seed=${seed},
        user_power_db=${user_power_db},
        antenna_noise_db=${antenna_noise_db},
        model=${model},
        sector_deg=${sector_deg},
        angular_spread_deg=${angular_spread_deg},
        matrices=${matrices},
        interference_db=${interference_db},
        evm=${evm},
    ))
  callbacks:
  - set_snr_db(${snr_db})
  - set_correlation(${correlation})
  - set_rician_factor(${rician_factor})
  - set_estimation_error(${estimation_error})
  - set_seed(${seed})
  - set_user_power_db(${user_power_db})
  - set_antenna_noise_db(${antenna_noise_db})
  - set_model(${model})
  - set_sector_deg(${sector_deg})
  - set_angular_spread_deg(${angular_spread_deg})
  - set_matrices(${matrices})
  - set_interference_db(${interference_db})
  - set_evm(${evm})
  - bpic.cannot_change(self.${id}, 'Link of ${id}', ${link})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Flat block fading and noise.


  Input: x, the K users' symbols.


  Output: y, one slot of N antennas; H, one matrix (antenna first) for each coherence slots; noise, the variance of a
  complex sample, one for each H.


  Parameters:

  • Link: a Link variable, which sizes every port.

  • SNR (dB): all users' received power on one antenna over the noise.

  • Correlation: between neighbouring antennas.

  • Rician factor: line-of-sight power over scattered power.

  • Estimation error: the standard deviation of the error in each entry of H.

  • Seed: the same seed gives the same output.

  • User powers (dB): None, or a list of K levels. Their mean power is kept at 1.

  • Antenna noise (dB): None, or a list of N levels. With a list, the noise port is a vector.

  • Model: rayleigh, or line-array for users in clusters.

  • Sector (deg): line array: the width that holds the users.

  • Angular spread (deg): line array: the spread of each user's rays.

  • Measured channels: None, an array [count, N, K], or the quoted name of a NumPy or MATLAB file to replay.

  • Interference (dB): None, one interferer's power against all users', or a list of such powers. The noise output
  leaves it out.

  • Transmitter EVM: RMS error over RMS signal, such as 0.05: one, or a list of K.

file_format: 1
