"""What is counted at a point, the rates and intervals that follow, and when a point has had enough."""

import dataclasses
import math
from typing import NamedTuple

from ..packets.station import most_jitter
from .case import Case

_OF_BLOCKS = [name + end for name in ("bler", "goodput_mbps") for end in ("", "_low", "_high")]


@dataclasses.dataclass
class Counts:
    frames: int = 0  #: with OFDM, bursts
    total_codewords: int = 0
    codeword_errors: int = 0
    undetected_errors: int = 0  #: wrong, yet passed
    crc_failures: int = 0
    bits: int = 0
    bit_errors: int = 0
    bit_errors_squared: int = 0  #: summed over frames; errors come in bursts, which widens the BER's interval
    total_slots: int = 0
    total_iterations: int = 0
    ep_slots: int = 0
    steps: int = 0
    operations: int = 0
    seconds: float = dataclasses.field(default=0.0, compare=False)
    #: the `summary` of what a user's functions return for the first frames; 0 if there are none
    own_outputs: float = dataclasses.field(default=0.0, compare=False)
    # Only with OFDM:
    packets: int = 0
    packet_errors: int = 0
    packet_errors_squared: int = 0
    codeword_errors_squared: int = 0
    missed_bursts: int = 0
    # Only with an uplink's blocks, of which each counts as a codeword:
    transmissions: int = 0
    failed_transmissions: int = 0
    delivered_bits: int = 0
    air_seconds: float = 0.0  #: that a user has spent on them, on average

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*(a + b for a, b in zip(vars(self).values(), vars(other).values())))


class Budget(NamedTuple):
    """A point ends at `errors` of the field `counted` of its `Counts`, or at `frames`."""

    counted: str
    errors: int
    frames: int

    def used(self, counts: Counts) -> float:
        """How far the counts are towards the nearer of the two limits."""
        return min(max(getattr(counts, self.counted) / self.errors, counts.frames / self.frames), 1)


def interval(errors: float, trials: float, confidence: float = 0.95) -> tuple[float, float]:
    """The Clopper-Pearson interval of a rate."""
    from scipy.special import betaincinv

    tail = (1 - confidence) / 2
    return (
        float(betaincinv(errors, trials - errors + 1, tail)) if errors else 0.0,
        float(betaincinv(errors + 1, trials - errors, 1 - tail)) if errors < trials else 1.0,
    )


def _rate(name: str, errors: int, squared: int, trials: int, frames: int, usual_cluster: float) -> dict[str, float]:
    """A rate with its interval. Errors that come together count as one trial; `usual_cluster` serves if none came."""
    cluster = usual_cluster
    if errors:  # the variance of a frame's errors over that of independent errors
        cluster = max((squared / errors - errors / frames) / max(1 - errors / trials, 0.5), 1)
    low, high = interval(errors / cluster, trials / cluster)
    return {name: errors / max(trials, 1), f"{name}_low": low, f"{name}_high": high}


def _of_blocks(case: Case, c: Counts, found: dict[str, float]) -> dict[str, float]:
    """The FER is what HARQ leaves, and the BLER is that of single transmissions."""
    users = c.total_codewords / c.frames
    if c.transmissions == c.total_codewords:
        rates = {f"bler{end}": found[f"fer{end}"] for end in ("", "_low", "_high")}
    else:  # as wide as if a slot's users failed together
        low, high = interval(c.failed_transmissions / users, c.transmissions / users)
        rates = {"bler": c.failed_transmissions / c.transmissions, "bler_low": low, "bler_high": high}
    full = c.bits / c.frames * c.transmissions / users / c.air_seconds / 1e6
    goodput = c.delivered_bits / c.air_seconds / 1e6
    rates |= {"goodput_mbps": goodput, "goodput_mbps_low": min(full * (1 - rates["bler_high"]), goodput)}
    rates |= {"goodput_mbps_high": max(full * (1 - rates["bler_low"]), goodput)}
    return rates | {"eb_n0_db": case.es_n0_db - 10 * math.log10(c.bits / c.total_slots)}


def statistics(case: Case, counts: Counts) -> dict[str, float]:
    """Rates with 95% intervals, and means."""
    c, codewords, slots = counts, max(counts.total_codewords, 1), max(counts.total_slots, 1)
    # With no errors to go by, a coded frame is assumed to fail whole, and so is a burst.
    together = codewords / max(c.frames, 1) if case.ofdm else 1.0
    wrong_bits = together * case.link.payload_shape[-1] / 2 if case.payload_bits else 1.0
    found = {"es_n0_db": case.es_n0_db, "eb_n0_db": case.eb_n0_db}
    found |= _rate("ber", c.bit_errors, c.bit_errors_squared, c.bits, c.frames, wrong_bits)
    found |= _rate("fer", c.codeword_errors, c.codeword_errors_squared, c.total_codewords, c.frames, together)
    found |= {"mean_iterations": c.total_iterations / slots, "ep_share": c.ep_slots / slots}
    found |= {"mean_steps": c.steps / codewords, "mean_operations": c.operations / codewords}
    if case.blocks:
        found |= _of_blocks(case, counts, found) if c.frames else dict.fromkeys(_OF_BLOCKS, 0.0)
    if case.has_packets:
        burst, streams = case.burst, case.radios or case.link.codewords_per_frame
        found |= _rate(
            "per", c.packet_errors, c.packet_errors_squared, c.packets, c.frames, max(c.packets // max(c.frames, 1), 1)
        )
        period = burst.length + (most_jitter(burst) / 2 if case.radios else 0)
        full = 8 * burst.packet_bytes * streams * burst.sample_rate / period / 1e6
        for end, other_end in (("", ""), ("_low", "_high"), ("_high", "_low")):
            found[f"goodput_mbps{end}"] = full * (1 - found[f"per{other_end}"]) if c.packets else 0.0
    return found
