"""The paper's blocks, on bits, symbols, y and H."""
