"""Measurements of a capture, and what they say of why it does not decode."""

from .examination import diagnose, inspect
from .measure.corrections import Corrections
from .result import Inspection
from .rules.finding import CODES, Finding

__all__ = ["CODES", "Corrections", "Finding", "Inspection", "diagnose", "inspect"]
