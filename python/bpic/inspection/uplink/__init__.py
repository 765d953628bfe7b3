"""What is wrong with the description of a 5G NR uplink. A value is named once a slot has decoded with it."""
