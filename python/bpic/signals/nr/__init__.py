"""The 5G NR uplink: PUSCH with CP-OFDM, from a grid or from samples to descrambled LLRs."""
