"""Massive MIMO detectors."""

from .detector import VARIANCE_FORMS, Detector
from .noise import Noise
from .problem import Detection
from .table import DETECTORS

__all__ = ["DETECTORS", "VARIANCE_FORMS", "Detection", "Detector", "Noise"]
