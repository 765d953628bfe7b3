"""The signal formats, a folder for each. `signal.py` says what one must give, and `table.py` lists them."""
