"""Receiving one-user bursts that overlap, from radios that share no clock."""
