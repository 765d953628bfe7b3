"""From measurements to findings. `table.py` has the rules in their order."""
