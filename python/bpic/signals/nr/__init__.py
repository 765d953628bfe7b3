"""The 5G NR uplink, from samples or a grid to transport blocks."""
