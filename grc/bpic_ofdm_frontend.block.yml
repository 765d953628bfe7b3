id: bpic_ofdm_frontend
label: OFDM Front End
category: '[Massive MIMO]/OFDM'
flags: [python]

parameters:
- id: burst
  label: Burst format
  dtype: raw
  default: burst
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
  vlen: ${ burst.link.antennas if vector else 1 }
  multiplicity: ${ 1 if vector else burst.link.antennas }

outputs:
- label: y
  domain: stream
  dtype: complex
  vlen: ${ burst.link.antennas }
- label: H
  domain: stream
  dtype: complex
  vlen: ${ burst.link.antennas * burst.link.users }
- label: noise
  domain: stream
  dtype: float
- id: reports
  domain: message
  optional: true

asserts:
- ${ isinstance(burst, bpic.BurstFormat) }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.ofdm_frontend(
        burst=${burst},
        vector=${vector},
    ))
  callbacks:
  - bpic.cannot_change(self.${id}, 'Burst format of ${id}', ${burst})
  - bpic.cannot_change(self.${id}, 'Vector stream of ${id}', ${vector})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Finds bursts, corrects their carrier offset and estimates the channel.


  Input: in, the samples of each antenna.


  Output: y, H and noise, for the receiver; the noise includes the error of H. reports, each burst's time, and each
  user's SNR and carrier offset.


  Parameters:

  • Burst format: a Burst Format variable, which sizes every port.

  • Vector stream: one stream of vectors in place of one stream for each channel.

file_format: 1
