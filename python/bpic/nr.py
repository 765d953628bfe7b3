"""The public names of the 5G NR uplink."""

from .signals.nr.pusch import Pusch
from .signals.nr.receiver import PuschResult, UplinkReceiver
from .signals.nr.uplink import Uplink

__all__ = ["Pusch", "PuschResult", "Uplink", "UplinkReceiver"]
