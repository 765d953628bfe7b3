id: bpic_burst_format
label: Burst Format
category: '[Massive MIMO]/OFDM'
flags: [show_id, python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: sample_rate
  label: Sample rate
  dtype: real
  default: '2000000.0'
- id: fft_size
  label: FFT size
  dtype: int
  default: '128'
- id: prefix
  label: Cyclic prefix
  dtype: int
  default: '16'
- id: subcarriers
  label: Subcarriers
  dtype: raw
  default: None
  hide: part
- id: data_symbols
  label: Data symbols
  dtype: raw
  default: None
  hide: part
- id: pilot_blocks
  label: Pilot blocks
  dtype: int
  default: '4'
  hide: part
- id: gap
  label: Gap
  dtype: raw
  default: None
  hide: part
- id: version
  label: Format version
  dtype: int
  default: '1'
  hide: part

value: ${ bpic.BurstFormat(link, sample_rate, fft_size, prefix, subcarriers, data_symbols, pilot_blocks, gap, version) }

asserts:
- ${ isinstance(link, bpic.Link) }
- ${ sample_rate > 0 }
- ${ pilot_blocks >= (3 if version == 1 else 2) }
- ${ bpic.sizes_no_pad() or not 'a pad names this variable, which GRC cannot build; size the pad by numbers or Parameter blocks' }

templates:
  imports: from gnuradio import bpic
  var_make: |-
    self.${id} = ${id} = bpic.BurstFormat(
        link=${link},
        sample_rate=${sample_rate},
        fft_size=${fft_size},
        prefix=${prefix},
        subcarriers=${subcarriers},
        data_symbols=${data_symbols},
        pilot_blocks=${pilot_blocks},
        gap=${gap},
        version=${version},
    )
  callbacks:
  - bpic.cannot_change(self.get_${id}, 'Link of ${id}', ${link})
  - bpic.cannot_change(self.get_${id}, 'Sample rate of ${id}', ${sample_rate})
  - bpic.cannot_change(self.get_${id}, 'FFT size of ${id}', ${fft_size})
  - bpic.cannot_change(self.get_${id}, 'Cyclic prefix of ${id}', ${prefix})
  - bpic.cannot_change(self.get_${id}, 'Subcarriers of ${id}', ${subcarriers})
  - bpic.cannot_change(self.get_${id}, 'Data symbols of ${id}', ${data_symbols})
  - bpic.cannot_change(self.get_${id}, 'Pilot blocks of ${id}', ${pilot_blocks})
  - bpic.cannot_change(self.get_${id}, 'Gap of ${id}', ${gap})
  - bpic.cannot_change(self.get_${id}, 'Format version of ${id}', ${version})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  An OFDM burst whose data resource elements are the slots of a link. The link must have a coherence of 1.


  Give this variable the ID burst, which the other blocks name by default.


  Parameters:

  • Link: a Link variable.

  • Sample rate: in Hz. It gives units to times and carrier offsets.

  • FFT size: a power of two from 64 to 2048.

  • Cyclic prefix: in samples. Delay spread plus the users' differences in timing must fit it.

  • Subcarriers: those in use. None takes 13/16 of the FFT size.

  • Data symbols: in one burst. None keeps the overhead under a quarter.

  • Pilot blocks: in one burst.

  • Gap: zeros after each burst. None takes two prefixes.

  • Format version: 1 is for users who send together. 2 is for stations: a link of one user, and each packet has its
  own rate and length.

file_format: 1
