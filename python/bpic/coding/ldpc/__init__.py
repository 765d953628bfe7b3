"""The LDPC codes of 5G NR, and the transport blocks that they carry: TS 38.212 §5.3.2 and §6.2."""
