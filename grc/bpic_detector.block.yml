id: bpic_detector
label: M-MIMO Detector
category: '[Massive MIMO]/Receive'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: algorithm
  label: Detector
  dtype: string
  default: auto
  options: [auto, b-pic-dsc, ib-pic-dsc, mmse, ep, mf, zf, pic-dsc, mmse-sic, amp, oamp, d-ep, ep-nsa, epa, ml]
- id: noise_variance
  label: Noise variance
  dtype: raw
  default: None
  options: [None, '''learn''']
  option_labels: [From the port, Learn it]
- id: iterations
  label: Iterations
  dtype: int
  default: '10'
  hide: part
- id: tolerance
  label: Tolerance
  dtype: real
  default: '0.0001'
  hide: part
- id: variance
  label: BSO variance
  dtype: string
  default: full
  options: [full, approximate]
  hide: part
- id: damping
  label: Damping
  dtype: raw
  default: None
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
- label: mean
  domain: stream
  dtype: complex
  vlen: ${ link.users }
- label: var
  domain: stream
  dtype: float
  vlen: ${ link.users }
  optional: true

asserts:
- ${ isinstance(link, bpic.Link) }
- ${ algorithm in bpic.DETECTORS or len(algorithm.split(':')) > 1 }
- ${ iterations >= 1 }
- ${ tolerance >= 0 }
- ${ variance in ('full', 'approximate') }
- ${ damping is None or 0 <= damping < 1 }
- ${ channel_error_variance >= 0 }

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.detector(
        link=${link},
        algorithm=${algorithm},
        noise_variance=${noise_variance},
        iterations=${iterations},
        tolerance=${tolerance},
        variance=${variance},
        damping=${damping},
        channel_error_variance=${channel_error_variance},
        per_antenna_noise=${per_antenna_noise},
        noise_covariance=${noise_covariance},
    ))
  callbacks:
  - set_algorithm(${algorithm})
  - set_noise_variance(${noise_variance})
  - set_iterations(${iterations})
  - set_tolerance(${tolerance})
  - set_variance(${variance})
  - set_damping(${damping})
  - set_channel_error_variance(${channel_error_variance})
  - set_noise_covariance(${noise_covariance})
  - bpic.cannot_change(self.${id}, 'Link of ${id}', ${link})
  - bpic.cannot_change(self.${id}, 'Noise for each antenna of ${id}', ${per_antenna_noise})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Separates the users. A slot with unusable samples gets the tag erased.


  Input: y, one slot of N antennas; H, one matrix (antenna first) for each coherence slots; noise, the variance of a
  complex sample, one for each H.


  Output: mean and var, each user's symbol as an observation in Gaussian noise.


  Parameters:

  • Link: a Link variable, which sizes every port.

  • Detector: auto is cheap where that is enough, and takes EP where it is not. Type module:function for your own.

  • Noise variance: None takes it from the port. 'learn' takes level and covariance from the samples. That, a number
  or a list of N removes the port.

  • Iterations: the detector's limit.

  • Tolerance: a slot stops once no estimate moves by more.

  • BSO variance: full, or the approximate short form.

  • Damping: the weight of the previous iterate in EP and AMP. None takes the detector's own.

  • Channel error variance: of each entry of H: the square of the emulator's estimation error.

  • Noise for each antenna: makes the noise port a vector of N.

  • Noise covariance: None, or an N by N matrix in place of the noise variance. It removes the port.

file_format: 1
