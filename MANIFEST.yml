title: gr-bpic
version: 1.0.0
brief: A Bayesian uplink massive MIMO receiver with 5G polar codes
tags:
  - massive MIMO
  - polar codes
  - 5G
  - OFDM
author:
  - The gr-bpic maintainers
copyright_owner:
  - The gr-bpic maintainers
license: GPL-3.0-or-later
gr_supported_version:
  - "3.10"
description: |-
  B-PIC-DSC, IB-PIC-DSC and EP detectors, a sequential decoder for the polar codes of TS 38.212, the matching
  transmitter, channel emulators, and an OFDM front end that takes raw antenna samples to payload bytes.
