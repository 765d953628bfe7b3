"""Fading models, noise and random numbers."""

from .flat import MODELS, Channel, Observation, spread
from .random import random_bits
from .wideband import WidebandChannel

__all__ = ["MODELS", "Channel", "Observation", "WidebandChannel", "random_bits", "spread"]
