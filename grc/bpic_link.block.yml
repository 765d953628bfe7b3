id: bpic_link
label: Link
category: '[Massive MIMO]'
flags: [show_id, python]

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '64'
- id: users
  label: Users
  dtype: int
  default: '16'
- id: qam
  label: QAM order
  dtype: int
  default: '4'
  options: ['4', '16', '64', '256']
- id: slots
  label: Slots
  dtype: int
  default: '8'
- id: payload_bits
  label: Payload bits
  dtype: raw
  default: '128'
- id: interleaver
  label: Interleaver
  dtype: raw
  default: '''random'''
  options: ['''random''', '''none''']
  hide: part
- id: interleaver_seed
  label: Interleaver seed
  dtype: int
  default: '0'
  hide: part
- id: coherence
  label: Coherence
  dtype: int
  default: '1'
  hide: part
- id: codewords
  label: Codewords
  dtype: string
  default: joint
  options: [joint, per_user]
  hide: part

value: ${ bpic.Link(antennas, users, qam, slots, payload_bits, interleaver, interleaver_seed, coherence, codewords) }

asserts:
- ${ antennas >= 1 }
- ${ users >= 1 }
- ${ qam in (4, 16, 64, 256) }
- ${ slots >= 1 }
- ${ interleaver_seed >= 0 }
- ${ coherence >= 1 }

templates:
  imports: from gnuradio import bpic
  var_make: |-
    self.${id} = ${id} = bpic.Link(
        antennas=${antennas},
        users=${users},
        qam=${qam},
        slots=${slots},
        payload_bits=${payload_bits},
        interleaver=${interleaver},
        interleaver_seed=${interleaver_seed},
        coherence=${coherence},
        codewords=${codewords},
    )

documentation: |-
  The sizes of one uplink. Name this variable in the Link field of the other blocks.

  Parameters:
    Antennas: N, the receive antennas.
    Users: K.
    QAM order: 4, 16, 64 or 256.
    Slots: the time slots of one frame.
    Payload bits: A, the payload of one codeword, or None to send bits uncoded.
    Interleaver: 'random', 'none', or a permutation of one codeword.
    Interleaver seed: of the random permutation.
    Coherence: slots that share one channel matrix.
    Codewords: joint for one across all users, or per_user for one each.

file_format: 1
