"""The detectors that ours are compared with, in plain NumPy."""
