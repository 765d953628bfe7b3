"""Measurements of a capture, and what they say of why it does not decode."""

from .corrections import Corrections
from .findings import CODES, Finding, Inspection, diagnose, inspect

__all__ = ["CODES", "Corrections", "Finding", "Inspection", "diagnose", "inspect"]
