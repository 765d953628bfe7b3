id: bpic_ofdm_modulator
label: OFDM Modulator
category: '[Massive MIMO]/OFDM'
flags: [python]

parameters:
- id: burst
  label: Burst format
  dtype: raw
  default: burst
  hide: part
- id: user
  label: User
  dtype: raw
  default: None
  hide: part
- id: amplitude
  label: Amplitude
  dtype: raw
  default: None
  hide: part
- id: vector
  label: Vector stream
  dtype: bool
  default: 'False'
  hide: part
- id: burst_tags
  label: Burst tags
  dtype: bool
  default: 'True'
  hide: part
- id: start_time
  label: Start time (s)
  dtype: raw
  default: None
  hide: part
- id: period
  label: Period (s)
  dtype: raw
  default: None
  hide: part
- id: buffer_size
  label: Sink buffer size
  dtype: int
  default: '0'
  hide: part
- id: flush
  label: Flush zeros
  dtype: int
  default: '0'
  hide: part
- id: radio_clock
  label: Radio clock
  dtype: raw
  default: None
  hide: part
- id: length_tag
  label: Length tag
  dtype: string
  default: ''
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
- ${ amplitude is None or amplitude >= 0 }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.ofdm_modulator(
        burst=${burst},
        user=${user},
        amplitude=${amplitude},
        vector=${vector},
        burst_tags=${burst_tags},
        start_time=${start_time},
        period=${period},
        buffer_size=${buffer_size},
        flush=${flush},
        radio_clock=${radio_clock},
        length_tag=${length_tag},
    ))
  callbacks:
  - set_amplitude(${amplitude})
  - bpic.cannot_change(self.${id}, 'Burst format of ${id}', ${burst})
  - bpic.cannot_change(self.${id}, 'User of ${id}', ${user})
  - bpic.cannot_change(self.${id}, 'Vector stream of ${id}', ${vector})
  - bpic.cannot_change(self.${id}, 'Burst tags of ${id}', ${burst_tags})
  - bpic.cannot_change(self.${id}, 'Start time (s) of ${id}', ${start_time})
  - bpic.cannot_change(self.${id}, 'Period (s) of ${id}', ${period})
  - bpic.cannot_change(self.${id}, 'Sink buffer size of ${id}', ${buffer_size})
  - bpic.cannot_change(self.${id}, 'Flush zeros of ${id}', ${flush})
  - bpic.cannot_change(self.${id}, 'Radio clock of ${id}', ${radio_clock})
  - bpic.cannot_change(self.${id}, 'Length tag of ${id}', ${length_tag})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Builds bursts, with the tags tx_sob and tx_eob that UHD needs.


  Input: x, the K users' symbols of each slot.


  Output: out, the samples of each user.


  Parameters:

  • Burst format: a Burst Format variable, which sizes every port.

  • User: None for all users, or one user's number for a separate radio.

  • Amplitude: each stream's RMS value. None takes the highest that is safe for a DAC.

  • Vector stream: one stream of vectors in place of one stream for each channel.

  • Burst tags: put UHD's tx_sob and tx_eob on each burst.

  • Start time (s): None, or the first burst's tx_time: Unix time, or seconds from the flowgraph's start.

  • Period (s): None, or the spacing of the grid of times on which bursts begin. Hosts that share it send together.

  • Sink buffer size: after the last burst that waits, pad with zeros to a multiple of this. A Pluto needs its Buffer
  size here.

  • Flush zeros: zeros after the last burst that waits, to push it through a filter. 0 takes 2048.

  • Radio clock: None, or a function that gives the radio's time, such as lambda: self.radio.get_time_now() for a USRP
  Sink named radio. Every burst then has a time.

  • Length tag: the name of a tag that gives each burst's length, for a Soapy Sink's Length tag name.

file_format: 1
