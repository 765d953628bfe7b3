id: bpic_packet_transmitter
label: Packet Transmitter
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
- id: station
  label: Station
  dtype: raw
  default: None
  hide: ${ 'part' if station is None else 'none' }
- id: pack
  label: Pack messages
  dtype: bool
  default: 'False'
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
- id: qam
  label: QAM order
  dtype: raw
  default: None
  hide: ${ 'part' if qam is None else 'none' }
- id: code_rate
  label: Code rate
  dtype: raw
  default: None
  hide: ${ 'part' if code_rate is None else 'none' }
- id: adapt
  label: Adapt
  dtype: bool
  default: 'False'
  hide: ${ 'none' if adapt else 'part' }

inputs:
- id: pdus
  domain: message
  optional: true
- id: feedback
  domain: message
  optional: true
  hide: ${ burst.version == 1 }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ (burst.link.users if user is None else 1) if vector else 1 }
  multiplicity: ${ 1 if vector else (burst.link.users if user is None else 1) }

asserts:
- ${ isinstance(burst, bpic.BurstFormat) }
- ${ user is None or 0 <= user < burst.link.users }
- ${ user is None or burst.link.users == 1 or burst.link.codewords == "per_user" }
- ${ station is None or (0 <= station <= 65534 and burst.link.users == 1) }
- ${ amplitude is None or amplitude >= 0 }
- ${ burst.version == 2 or (qam is None and code_rate is None and not adapt) }
- ${ station is not None or not adapt }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.packet_transmitter(
        burst=${burst},
        file=${file},
        user=${user},
        amplitude=${amplitude},
        vector=${vector},
        repeats=${repeats},
        max_queue=${max_queue},
        burst_tags=${burst_tags},
        start_time=${start_time},
        period=${period},
        buffer_size=${buffer_size},
        flush=${flush},
        station=${station},
        pack=${pack},
        radio_clock=${radio_clock},
        length_tag=${length_tag},
        qam=${qam},
        code_rate=${code_rate},
        adapt=${adapt},
    ))
  callbacks:
  - set_amplitude(${amplitude})
  - set_max_queue(${max_queue})
  - set_qam(${qam})
  - set_code_rate(${code_rate})
  - bpic.cannot_change(self.${id}, 'Burst format of ${id}', ${burst})
  - bpic.cannot_change(self.${id}, 'File of ${id}', ${file})
  - bpic.cannot_change(self.${id}, 'User of ${id}', ${user})
  - bpic.cannot_change(self.${id}, 'Vector stream of ${id}', ${vector})
  - bpic.cannot_change(self.${id}, 'Repeats of ${id}', ${repeats})
  - bpic.cannot_change(self.${id}, 'Burst tags of ${id}', ${burst_tags})
  - bpic.cannot_change(self.${id}, 'Start time (s) of ${id}', ${start_time})
  - bpic.cannot_change(self.${id}, 'Period (s) of ${id}', ${period})
  - bpic.cannot_change(self.${id}, 'Sink buffer size of ${id}', ${buffer_size})
  - bpic.cannot_change(self.${id}, 'Flush zeros of ${id}', ${flush})
  - bpic.cannot_change(self.${id}, 'Station of ${id}', ${station})
  - bpic.cannot_change(self.${id}, 'Pack messages of ${id}', ${pack})
  - bpic.cannot_change(self.${id}, 'Radio clock of ${id}', ${radio_clock})
  - bpic.cannot_change(self.${id}, 'Length tag of ${id}', ${length_tag})
  - bpic.cannot_change(self.${id}, 'Adapt of ${id}', ${adapt})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Framer, transmitter and OFDM modulator in one block.


  Inputs: pdus, bytes of any length; feedback, from the Packet Receiver by any path.


  Output: out, the samples of each user, with burst tags for UHD.


  Parameters:

  • Burst format: a Burst Format variable, which sizes every port.

  • File: if given, it sends this file in place of PDUs, and then ends.

  • User: None for all users, or one user's number for a separate radio. That needs a codeword for each user.

  • Amplitude: each stream's RMS value. None takes the highest that is safe for a DAC.

  • Vector stream: one stream of vectors in place of one stream for each channel.

  • Repeats: how often the file is sent; 0 is for ever. Each pass fills the gaps of earlier ones.

  • Queue limit: the most packets that wait for one user. Further PDUs are dropped, with a warning.

  • Burst tags: put UHD's tx_sob and tx_eob on each burst.

  • Start time (s): None, or the first burst's tx_time: Unix time, or seconds from the flowgraph's start.

  • Period (s): None, or the spacing of the grid of times on which bursts begin. Hosts that share it send together.

  • Sink buffer size: after the last burst that waits, pad with zeros to a multiple of this. A Pluto needs its Buffer
  size here.

  • Flush zeros: zeros after the last burst that waits, to push it through a filter. 0 takes 2048.

  • Station: None, or this radio's number among several that send when they like. The link must have one user.

  • Pack messages: short messages that wait together share a packet.

  • Radio clock: None, or a function that gives the radio's time, such as lambda: self.radio.get_time_now() for a USRP
  Sink named radio. Every burst then has a time.

  • Length tag: the name of a tag that gives each burst's length, for a Soapy Sink's Length tag name.

  • QAM order: 4, 16, 64 or 256, with a Burst Format of version 2. None takes the link's.

  • Code rate: from 1/4 to 5/6, likewise.

  • Adapt: a station follows the rate of its feedback, and repeats what was lost. QAM order and Code rate are then the
  safe rate, for while none comes; None takes the lowest.

file_format: 1
