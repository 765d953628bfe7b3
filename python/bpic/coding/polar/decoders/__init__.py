"""One file for each decoder, and what they share."""
