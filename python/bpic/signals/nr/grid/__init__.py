"""Receiving one slot from its resource grid. `ladder.py` has the steps."""
