"""What a measured channel and noise floor leave each user, against what its constellation and code need."""

from typing import NamedTuple

import numpy as np

from .spectra import decibels


class LinkMargins(NamedTuple):
    """Of one burst. The margins are [K], in dB."""

    margin_db: np.ndarray
    own_db: np.ndarray  #: if each user had codewords of its own
    alone_db: np.ndarray  #: if the other users were silent
    likeness: np.ndarray  #: [K, K]: the squared correlation between two users' channels, as a mean over the band


def needed_sinr_db(bits: np.ndarray, rate: float) -> np.ndarray:
    """For 90% of the packets, with so many bits a symbol.

    Shannon's limit plus 3 dB meets `bpic simulate --ofdm --target-per 0.1` within 1 dB at rate ½. The gap of square QAM
    grows with the rate, to about 10 dB for whole packets without a code.
    """
    return decibels(2 ** (bits * rate) - 1) + 3 + 7 * max(2 * rate - 1, 0) ** 2


def _effective_sinr_db(bits: np.ndarray, is_joint: bool) -> np.ndarray:
    """That of a flat channel with the same capacity. `bits` is [subcarriers, K]."""
    mean = np.full(bits.shape[1], bits.mean()) if is_joint else bits.mean(axis=0)
    return decibels(2**mean - 1)


def margins_of(channel: np.ndarray, floor: np.ndarray, needed_db: np.ndarray, is_joint: bool) -> LinkMargins:
    """`channel` is H [subcarriers, N, K], and `floor` each antenna's noise.

    Our detectors lie about halfway between MMSE and the capacity of all users together.
    """
    h = channel / np.sqrt(np.where(floor > 0, floor, np.inf))[:, None]
    gram = h.conj().swapaxes(1, 2) @ h
    gram /= max(np.abs(gram).max() / 1e9, 1)  # or a capture with no noise could not be inverted
    alone = np.einsum("fkk->fk", gram).real
    loaded = gram + np.eye(h.shape[2])
    linear = -np.log2(np.einsum("fkk->fk", np.linalg.inv(loaded)).real)
    gained = (np.linalg.slogdet(loaded)[1] / np.log(2) - linear.sum(axis=1)) / 2
    lost = np.maximum(np.log2(1 + alone) - linear, 0)
    bits = linear + gained[:, None] * lost / (lost.sum(axis=1, keepdims=True) + 1e-9)
    useful = np.log2(1 + 10 ** ((needed_db + 8) / 10))  # a constellation carries no more above this
    return LinkMargins(
        margin_db=_effective_sinr_db(np.minimum(bits, useful), is_joint) - needed_db,
        own_db=_effective_sinr_db(linear, False) - needed_db,
        alone_db=_effective_sinr_db(np.log2(1 + alone), False) - needed_db,
        likeness=(np.abs(gram) ** 2).sum(axis=0) / (alone.T @ alone + 1e-30),
    )
