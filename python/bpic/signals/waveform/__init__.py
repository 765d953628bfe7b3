"""A user's own waveform: its format, the search, the first estimate and the receiver."""
