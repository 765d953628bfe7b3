"""Finding the slots of an uplink in its samples, and following them. `tracking.py` drives it."""
