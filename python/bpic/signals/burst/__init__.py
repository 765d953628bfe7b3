"""Our own burst: its format, the modulator, the search, the pilots and the decoder."""
