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
  hide: ${ 'none' if rate is None else 'all' }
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
- id: rate
  label: Code rate
  dtype: raw
  default: None
  hide: part

value: ${ bpic.Link(antennas, users, qam, slots, payload_bits if rate is None else None, interleaver, interleaver_seed, coherence, codewords, rate) }

asserts:
- ${ antennas >= 1 }
- ${ users >= 1 }
- ${ qam in (4, 16, 64, 256) }
- ${ slots >= 1 }
- ${ interleaver_seed >= 0 }
- ${ coherence >= 1 }
- ${ bpic.sizes_no_pad() or not 'a pad names this variable, which GRC cannot build; size the pad by numbers or Parameter blocks' }

templates:
  imports: from gnuradio import bpic
  var_make: |-
    self.${id} = ${id} = bpic.Link(
        antennas=${antennas},
        users=${users},
        qam=${qam},
        slots=${slots},
        payload_bits=${payload_bits if str(rate) == 'None' else None},
        interleaver=${interleaver},
        interleaver_seed=${interleaver_seed},
        coherence=${coherence},
        codewords=${codewords},
        rate=${rate},
    )
  callbacks:
  - bpic.cannot_change(self.get_${id}, 'Antennas of ${id}', ${antennas})
  - bpic.cannot_change(self.get_${id}, 'Users of ${id}', ${users})
  - bpic.cannot_change(self.get_${id}, 'QAM order of ${id}', ${qam})
  - bpic.cannot_change(self.get_${id}, 'Slots of ${id}', ${slots})
  - bpic.cannot_change(self.get_${id}, 'Payload bits of ${id}', ${payload_bits})
  - bpic.cannot_change(self.get_${id}, 'Interleaver of ${id}', ${interleaver})
  - bpic.cannot_change(self.get_${id}, 'Interleaver seed of ${id}', ${interleaver_seed})
  - bpic.cannot_change(self.get_${id}, 'Coherence of ${id}', ${coherence})
  - bpic.cannot_change(self.get_${id}, 'Codewords of ${id}', ${codewords})
  - bpic.cannot_change(self.get_${id}, 'Code rate of ${id}', ${rate})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  The sizes of one uplink. Give this variable the ID link, which the other blocks name by default.


  Parameters:

  • Antennas: N, the receive antennas.

  • Users: K.

  • QAM order: 4, 16, 64 or 256.

  • Slots: the time slots of one frame.

  • Payload bits: A, the payload of one codeword, or None to send bits uncoded.

  • Interleaver: 'random', 'none', or a permutation of one codeword.

  • Interleaver seed: of the random permutation.

  • Coherence: slots that share one channel matrix.

  • Codewords: joint for one across all users, or per_user for one each.

  • Code rate: None, or the share of a codeword that is payload. It takes the place of Payload bits.

file_format: 1
