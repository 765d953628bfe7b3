"""Monte Carlo sweeps, their results and their plots."""

from ..parallel.pools import open_pool
from .case import SETUPS, Case
from .counts import interval
from .plots import plot
from .results import Results
from .runner import simulate
from .sweep import Sweep, read_options

__all__ = ["SETUPS", "Case", "Results", "Sweep", "interval", "open_pool", "plot", "read_options", "simulate"]
