"""What a detector written in NumPy builds on. It lives in `baselines/model.py`."""

from .baselines.model import Baseline, Model, Pair, Steps, adjoint, diagonal, run, times

__all__ = ["Baseline", "Model", "Pair", "Steps", "adjoint", "diagonal", "run", "times"]
