"""A user's own waveform: its format, the search, the first estimate and the receiver."""

from .format import Waveform as Waveform
