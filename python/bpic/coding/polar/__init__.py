"""5G polar codes and their decoders."""

from .code import PolarCode
from .decoder import DECODERS, SURE, PolarDecoder
from .decoders.batch import Decoding

__all__ = ["DECODERS", "SURE", "Decoding", "PolarCode", "PolarDecoder"]
