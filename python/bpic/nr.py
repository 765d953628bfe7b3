"""The public names of the 5G NR uplink."""

from .coding.ldpc.transport import TransportBlock
from .signals.nr.pucch import Pucch
from .signals.nr.pusch import Pusch
from .signals.nr.receiver import UplinkReceiver
from .signals.nr.results import PuschResult
from .signals.nr.uplink import Uplink

__all__ = ["Pucch", "Pusch", "PuschResult", "TransportBlock", "Uplink", "UplinkReceiver"]
