# The flags of each command, and the parameters of each GRC block, that a release has offered.

flags:
  demo:
    --detector --frames --gui --json --radios --seed --snr-db
  decode:
    --antennas --axis-order --channel-error-variance --codewords --coherence --data-symbols --datatype --detector
    --fft-size --gap --h-axes --h-file --h-variable --interleaver --interleaver-seed --json --list-size --messages
    --no-learn --noise-variance --output --payload-bits --pilot-blocks --plot --prefix --qam --radios --resample
    --rounds --sample-rate --scheduler --shift --slots --subcarriers --swap-iq --users --waveform --workers
    --x-variable --y-axes --y-variable -o
  inspect:
    --antennas --codewords --data-symbols --datatype --fft-size --gap --interleaver --interleaver-seed --json
    --payload-bits --pilot-blocks --prefix --qam --radios --report --resample --sample-rate --shift --slots
    --subcarriers --swap-iq --users --waveform --y-axes --y-variable
  record:
    --adc-bits --antennas --backoff-db --carrier-offsets --clock-ppm --codewords --data-symbols --delay-spread
    --delays --doppler-hz --fft-size --full-scale-db --gap --image-db --interference-db --interleaver
    --interleaver-seed --json --linewidth-hz --noisy-antenna-db --offset-spread-hz --overwrite --payload
    --payload-bits --pilot-blocks --ppm --prefix --preset --qam --radios --repeats --sample-rate --seed
    --shared-offset-hz --slots --snr-db --subcarriers --tone-db --tone-frequency --traffic-db --traffic-seconds
    --traffic-share --user-power-db --users --waveform
  simulate:
    --adc-bits --angular-spread-deg --antennas --backoff-db --bias --bit-by-bit --channel --channel-error-variance
    --clock-ppm --codewords --coherence --correlation --damping --data-symbols --decoder --delay-spread --detector
    --doppler-hz --eb-n0-db --estimation-error --evm --fft-size --full-scale-db --image-db --interference-db
    --interferers --interleaver --interleaver-seed --iterations --json --label --linewidth-hz --list-size --matrices
    --matrices-axes --matrices-variable --max-frames --max-log --max-seconds --min-errors --model --noise-covariance
    --noise-spread-db --noise-variance --noisy-antenna-db --ofdm --offset-spread-hz --output --overwrite
    --payload-bits --pilot-blocks --plausibility --power-spread-db --ppm --prefix --preset --qam --radios --rate
    --rician-factor --rounds --sample-rate --scheduler --sector-deg --seed --separate-radios --setup
    --shared-offset-hz --slots --snr-db --subcarriers --target-ber --target-fer --target-per --tolerance --tone-db
    --tone-frequency --traffic-db --traffic-seconds --traffic-share --users --variance --waveform --workers -o
  plot:
    --labels --output --title --x --y -o
  predict:
    --antennas --detector --json --multiplications --qam --snr-db --target-ber --users
  reproduce:
    --effort --json --output --overwrite --quick --scheduler --workers -o
  grc:
    --compile
  install-grc:
    --undo
  doctor:
    ""

grc:
  bpic_bit_source:
    link frames seed
  bpic_burst_format:
    link sample_rate fft_size prefix subcarriers data_symbols pilot_blocks gap version
  bpic_channel_emulator:
    link snr_db correlation rician_factor estimation_error seed user_power_db antenna_noise_db model sector_deg
    angular_spread_deg matrices interference_db evm
  bpic_deinterleaver:
    link
  bpic_detector:
    link algorithm noise_variance iterations tolerance variance damping channel_error_variance per_antenna_noise
    noise_covariance
  bpic_error_counter:
    link window
  bpic_interleaver:
    link
  bpic_link:
    antennas users qam slots payload_bits interleaver interleaver_seed coherence codewords rate
  bpic_llr_demapper:
    link max_log positive_is_one
  bpic_monitor:
    title gui_hint
  bpic_ofdm_frontend:
    burst vector
  bpic_ofdm_modulator:
    burst user amplitude vector burst_tags start_time period buffer_size flush radio_clock length_tag
  bpic_packet_deframer:
    burst file keep_listening
  bpic_packet_framer:
    burst file user repeats max_queue
  bpic_packet_receiver:
    burst file detector list_size rounds workers vector keep_listening live radios
  bpic_packet_transmitter:
    burst file user amplitude vector repeats max_queue burst_tags start_time period buffer_size flush station pack
    radio_clock length_tag
  bpic_polar_decoder:
    link algorithm list_size positive_is_one plausibility
  bpic_polar_encoder:
    link
  bpic_qam_mapper:
    link
  bpic_radios_emulator:
    burst radios snr_db ppm carrier_frequency delay_spread power_db seed vector linewidth_hz doppler_hz
    interference_db image_db backoff_db
  bpic_receiver:
    link noise_variance detector list_size rounds workers decoder channel_error_variance per_antenna_noise iterations
    tolerance variance damping max_log plausibility noise_covariance
  bpic_recording_source:
    paths antennas vector datatype
  bpic_transmitter:
    link
  bpic_waveform_receiver:
    waveform antennas qam detector refits positive_is_one vector
  bpic_wideband_emulator:
    burst snr_db delay_spread delays carrier_offsets antenna_gain_db antenna_phase_deg user_power_db seed vector
    preset shared_offset_hz offset_spread_hz clock_ppm linewidth_hz doppler_hz interference_db tone_db tone_frequency
    traffic_db traffic_seconds traffic_share noisy_antenna_db image_db backoff_db full_scale_db adc_bits
