id: bpic_recording_source
label: Recording Source
category: '[Massive MIMO]/OFDM'
flags: [python]

parameters:
- id: paths
  label: Recording
  dtype: file_open
  default: ''
- id: antennas
  label: Antennas
  dtype: int
  default: '4'
- id: vector
  label: Vector stream
  dtype: bool
  default: 'False'
  hide: part
- id: datatype
  label: Datatype
  dtype: string
  default: ''
  hide: part

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ antennas if vector else 1 }
  multiplicity: ${ 1 if vector else antennas }

asserts:
- ${ antennas >= 1 }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.recording_source(
        paths=${paths},
        antennas=${antennas},
        vector=${vector},
        datatype=${datatype},
    ))
  callbacks:
  - bpic.cannot_change(self.${id}, 'Recording of ${id}', ${paths})
  - bpic.cannot_change(self.${id}, 'Antennas of ${id}', ${antennas})
  - bpic.cannot_change(self.${id}, 'Vector stream of ${id}', ${vector})
  - bpic.cannot_change(self.${id}, 'Datatype of ${id}', ${datatype})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Streams a recording from disk, and then ends.


  Output: out, the samples of each antenna.


  Parameters:

  • Recording: a SigMF recording, collection or archive, or a raw file of interleaved channels.

  • Antennas: N, the receive antennas.

  • Vector stream: one stream of vectors in place of one stream for each channel.

  • Datatype: for files that state none, such as ci16_le.

file_format: 1
