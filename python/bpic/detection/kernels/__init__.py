"""The tuned detectors. Each vector lane holds one slot."""
