id: bpic_receiver
label: M-MIMO Receiver
category: '[Massive MIMO]/Receive'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: noise_variance
  label: Noise variance
  dtype: raw
  default: None
  options: [None, '''learn''']
  option_labels: [From the port, Learn it]
- id: detector
  label: Detector
  dtype: string
  default: auto
  options: [auto, b-pic-dsc, ib-pic-dsc, mmse, ep, mf, zf, pic-dsc, mmse-sic, amp, oamp, d-ep, ep-nsa, epa, ml]
- id: list_size
  label: List size
  dtype: int
  default: '16'
- id: rounds
  label: Rounds
  dtype: int
  default: '1'
- id: workers
  label: Workers
  dtype: int
  default: '1'
  category: More
  hide: part
- id: decoder
  label: Decoder
  dtype: string
  default: sequential
  options: [sequential, scs, scl, sc]
  hide: part
- id: channel_error_variance
  label: Channel error variance
  dtype: real
  default: '0.0'
  hide: part
- id: per_antenna_noise
  label: Noise for each antenna
  dtype: bool
  default: 'False'
  category: More
  hide: part
- id: iterations
  label: Iterations
  dtype: int
  default: '10'
  category: More
  hide: part
- id: tolerance
  label: Tolerance
  dtype: real
  default: '0.0001'
  category: More
  hide: part
- id: variance
  label: BSO variance
  dtype: string
  default: full
  options: [full, approximate]
  category: More
  hide: part
- id: damping
  label: Damping
  dtype: raw
  default: None
  category: More
  hide: part
- id: max_log
  label: Max-log
  dtype: bool
  default: 'False'
  hide: part
- id: plausibility
  label: Plausibility check
  dtype: bool
  default: 'True'
  category: More
  hide: part
- id: noise_covariance
  label: Noise covariance
  dtype: raw
  default: None
  hide: part

inputs:
- label: y
  domain: stream
  dtype: complex
  vlen: ${ link.antennas }
- label: H
  domain: stream
  dtype: complex
  vlen: ${ link.antennas * link.users }
- label: noise
  domain: stream
  dtype: float
  vlen: ${ link.antennas if per_antenna_noise else 1 }
  hide: ${ noise_variance is not None or noise_covariance is not None }

outputs:
- label: bits
  domain: stream
  dtype: byte
  vlen: ${ link.frame_bits }
- label: crc_ok
  domain: stream
  dtype: byte
  vlen: ${ link.codewords_per_frame }
  optional: true
- id: pdus
  domain: message
  optional: true

asserts:
- ${ isinstance(link, bpic.Link) }
- ${ detector in bpic.DETECTORS or len(detector.split(':')) > 1 }
- ${ 1 <= list_size <= 1024 }
- ${ 1 <= rounds <= 100 }
- ${ workers >= 1 }
- ${ decoder in bpic.DECODERS }
- ${ channel_error_variance >= 0 }
- ${ iterations >= 1 }
- ${ tolerance >= 0 }
- ${ variance in ('full', 'approximate') }
- ${ damping is None or 0 <= damping < 1 }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.receiver(
        link=${link},
        noise_variance=${noise_variance},
        detector=${detector},
        list_size=${list_size},
        rounds=${rounds},
        workers=${workers},
        decoder=${decoder},
        channel_error_variance=${channel_error_variance},
        per_antenna_noise=${per_antenna_noise},
        iterations=${iterations},
        tolerance=${tolerance},
        variance=${variance},
        damping=${damping},
        max_log=${max_log},
        plausibility=${plausibility},
        noise_covariance=${noise_covariance},
    ))
  callbacks:
  - set_noise_variance(${noise_variance})
  - set_detector(${detector})
  - set_list_size(${list_size})
  - set_rounds(${rounds})
  - set_workers(${workers})
  - set_decoder(${decoder})
  - set_channel_error_variance(${channel_error_variance})
  - set_iterations(${iterations})
  - set_tolerance(${tolerance})
  - set_variance(${variance})
  - set_damping(${damping})
  - set_max_log(${max_log})
  - set_plausibility(${plausibility})
  - set_noise_covariance(${noise_covariance})
  - bpic.cannot_change(self.${id}, 'Link of ${id}', ${link})
  - bpic.cannot_change(self.${id}, 'Noise for each antenna of ${id}', ${per_antenna_noise})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Detector, demapper, deinterleaver and decoder in one block, with further rounds for frames that fail.


  Input: y, one slot of N antennas; H, one matrix (antenna first) for each coherence slots; noise, the variance of a
  complex sample, one for each H.


  Output: bits, one payload for each frame, also when it fails; crc_ok, 1 for each codeword that passed; pdus, the
  packed bytes with frame number, CRC verdict and incoming tags.


  Parameters:

  • Link: a Link variable, which sizes every port.

  • Noise variance: None takes it from the port. 'learn' takes level and covariance from the samples. That, a number
  or a list of N removes the port.

  • Detector: auto is cheap where that is enough, and takes EP where it is not. Type module:function for your own.

  • List size: how many paths the decoder may keep at each bit.

  • Rounds: of detection and decoding, for frames that fail.

  • Workers: threads.

  • Decoder: sequential is the fastest, with the error rate of scl.

  • Channel error variance: of each entry of H: the square of the emulator's estimation error.

  • Noise for each antenna: makes the noise port a vector of N.

  • Iterations: the detector's limit.

  • Tolerance: a slot stops once no estimate moves by more.

  • BSO variance: full, or the approximate short form.

  • Damping: the weight of the previous iterate in EP and AMP. None takes the detector's own.

  • Max-log: approximate LLRs in place of exact ones.

  • Plausibility check: fail CRC passes that noise could have caused.

  • Noise covariance: None, or an N by N matrix in place of the noise variance. It removes the port.

file_format: 1
