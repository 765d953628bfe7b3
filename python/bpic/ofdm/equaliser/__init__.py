"""What our burst and a user's waveform share: the estimate, its fit, phases, noise and detection."""
