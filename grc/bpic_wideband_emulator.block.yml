id: bpic_wideband_emulator
label: Wideband Channel Emulator
category: '[Massive MIMO]/Channels'
flags: [python]

parameters:
- id: burst
  label: Burst format
  dtype: raw
  default: burst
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
- id: preset
  label: Preset
  dtype: string
  default: clean
  options: [clean, cheap-radios, crowded, moving, lab]
- id: shared_offset_hz
  label: Shared offset (Hz)
  dtype: real
  default: '0.0'
  hide: part
- id: offset_spread_hz
  label: Offset spread (Hz)
  dtype: real
  default: '0.0'
  hide: part
- id: clock_ppm
  label: Clock offset (ppm)
  dtype: real
  default: '0.0'
  hide: part
- id: linewidth_hz
  label: Linewidth (Hz)
  dtype: real
  default: '0.0'
  hide: part
- id: doppler_hz
  label: Doppler (Hz)
  dtype: real
  default: '0.0'
  hide: part
- id: interference_db
  label: Interference (dB)
  dtype: raw
  default: None
  hide: part
- id: tone_db
  label: Tone (dB)
  dtype: raw
  default: None
  hide: part
- id: tone_frequency
  label: Tone frequency
  dtype: real
  default: '0.1037'
  hide: part
- id: traffic_db
  label: Traffic (dB)
  dtype: raw
  default: None
  hide: part
- id: traffic_seconds
  label: Traffic packet (s)
  dtype: real
  default: '0.0002'
  hide: part
- id: traffic_share
  label: Traffic share
  dtype: real
  default: '0.2'
  hide: part
- id: noisy_antenna_db
  label: Noisy antenna (dB)
  dtype: raw
  default: None
  hide: part
- id: image_db
  label: I/Q image (dB)
  dtype: raw
  default: None
  hide: part
- id: backoff_db
  label: Back-off (dB)
  dtype: raw
  default: None
  hide: part
- id: full_scale_db
  label: Full scale (dB)
  dtype: raw
  default: None
  hide: part
- id: adc_bits
  label: ADC bits
  dtype: raw
  default: None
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
    bpic.in_grc(bpic.wideband_emulator(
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
        preset=${preset},
        shared_offset_hz=${shared_offset_hz},
        offset_spread_hz=${offset_spread_hz},
        clock_ppm=${clock_ppm},
        linewidth_hz=${linewidth_hz},
        doppler_hz=${doppler_hz},
        interference_db=${interference_db},
        tone_db=${tone_db},
        tone_frequency=${tone_frequency},
        traffic_db=${traffic_db},
        traffic_seconds=${traffic_seconds},
        traffic_share=${traffic_share},
        noisy_antenna_db=${noisy_antenna_db},
        image_db=${image_db},
        backoff_db=${backoff_db},
        full_scale_db=${full_scale_db},
        adc_bits=${adc_bits},
    ))
  callbacks:
  - set_snr_db(${snr_db})
  - set_delay_spread(${delay_spread})
  - set_delays(${delays})
  - set_carrier_offsets(${carrier_offsets})
  - set_antenna_gain_db(${antenna_gain_db})
  - set_antenna_phase_deg(${antenna_phase_deg})
  - set_user_power_db(${user_power_db})
  - set_seed(${seed})
  - set_preset(${preset})
  - set_shared_offset_hz(${shared_offset_hz})
  - set_offset_spread_hz(${offset_spread_hz})
  - set_clock_ppm(${clock_ppm})
  - set_linewidth_hz(${linewidth_hz})
  - set_doppler_hz(${doppler_hz})
  - set_interference_db(${interference_db})
  - set_tone_db(${tone_db})
  - set_tone_frequency(${tone_frequency})
  - set_traffic_db(${traffic_db})
  - set_traffic_seconds(${traffic_seconds})
  - set_traffic_share(${traffic_share})
  - set_noisy_antenna_db(${noisy_antenna_db})
  - set_image_db(${image_db})
  - set_backoff_db(${backoff_db})
  - set_full_scale_db(${full_scale_db})
  - set_adc_bits(${adc_bits})
  - bpic.cannot_change(self.${id}, 'Burst format of ${id}', ${burst})
  - bpic.cannot_change(self.${id}, 'Vector stream of ${id}', ${vector})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Multipath, noise, and what real radios and rooms add. Levels in dB are against all users' power on one antenna.


  Input: in, the samples of each user, at unit power or at the transmitter's own safe amplitude.


  Output: out, the samples of each antenna.


  Parameters:

  • Burst format: a Burst Format variable, which sizes every port.

  • SNR (dB): all users' received power on one antenna over the noise.

  • Delay spread: the last path's delay in samples.

  • User delays: in samples: one, or a list of K.

  • Carrier offsets (Hz): one, or a list of K.

  • Antenna gains (dB): one, or a list of N.

  • Antenna phases (deg): one, or a list of N.

  • User powers (dB): None, or a list of K levels. Their mean power is kept at 1.

  • Seed: the same seed gives the same output.

  • Vector stream: one stream of vectors in place of one stream for each channel.

  • Preset: a set of the conditions below. Those that are not at their defaults override it.

  • Shared offset (Hz): the carrier offset that all users share.

  • Offset spread (Hz): users' carriers lie evenly from this far below it to this far above.

  • Clock offset (ppm): how much faster the users' sample clock runs.

  • Linewidth (Hz): of each user's phase noise, a random walk.

  • Doppler (Hz): the largest Doppler shift of Jakes fading on every path.

  • Interference (dB): one wideband interferer with its own 3-tap channel; None for none.

  • Tone (dB): one tone; None for none.

  • Tone frequency: of that tone, as a share of the sample rate.

  • Traffic (dB): another network's packets, while one is on; None for none.

  • Traffic packet (s): the length of such a packet.

  • Traffic share: the share of the time that they are on.

  • Noisy antenna (dB): extra noise on the first antenna; None for none.

  • I/Q image (dB): the I/Q image of each transmitter and each antenna, such as -30; None for none.

  • Back-off (dB): from each amplifier's saturation to its mean power; None for none.

  • Full scale (dB): where I and Q clip, over the users' RMS value on one antenna; None for none.

  • ADC bits: of the converter; without a full scale that is 12 dB; None for none.

file_format: 1
