"""5G polar codes and their decoders."""

from .code import PolarCode
from .decoder import DECODERS, SURE, Decoding, PolarDecoder

__all__ = ["DECODERS", "SURE", "Decoding", "PolarCode", "PolarDecoder"]
