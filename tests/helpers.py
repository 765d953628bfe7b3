import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import bpic
from bpic.channel import random_bits
from bpic.simulation import Case, interval
from bpic.simulation.trial import run_batch

ROOT = Path(__file__).parents[1]
SETUP_A = bpic.Link(64, 16, 4, 8, 128)
BPIC = [sys.executable, "-m", "bpic"]


def send(link, frames, snr_db, seed=0, **channel):
    """Random payloads, their symbols, and what the receiver gets."""
    bits = random_bits(seed, 0, frames, link.frame_bits).reshape(frames, *link.payload_shape)
    x = bpic.Transmitter(link).transmit(bits)
    emulator = bpic.Channel(link.antennas, link.users, snr_db, coherence=link.coherence, seed=seed, **channel)
    return bits, x, emulator.apply_at(x, 0)


def uncoded(antennas, users, qam, snr_db, slots, coherence=1, **channel):
    return send(bpic.Link(antennas, users, qam, 1, None, "none", coherence=coherence), slots, snr_db, **channel)


def awgn(code, frames, es_n0_db, seed=0):
    """Payloads, and their LLRs after 4-QAM in Gaussian noise."""
    bits = random_bits(seed, 0, frames, code.payload_bits)
    variance = 10 ** (-es_n0_db / 10)
    noise = np.random.default_rng(seed).standard_normal((frames, code.coded_bits), np.float32)
    return bits, (1 - 2 * code.encode(bits).astype(np.float32) + noise * np.float32(variance**0.5)) * (2 / variance)


def count(frames, seed=0, **parameters):
    return run_batch(Case(**parameters), seed, 0, frames)


def agrees(errors, trials, expected, tolerance):
    """Whether the 99.9% interval of a rate meets a figure that is itself known to within `tolerance`."""
    low, high = interval(errors, trials, 0.999)
    return low <= expected * (1 + tolerance) and high >= expected * (1 - tolerance)


def below(errors, trials, limit):
    """Whether a rate is under `limit` with 97.5% confidence."""
    return interval(errors, trials)[1] <= limit


def python(code, *arguments, timeout=200, **options):
    """Run `code` in a fresh interpreter, and give its output."""
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


PEAK = "int(next(line for line in open('/proc/self/status') if line.startswith('VmHWM')).split()[1]) / 1024"


def peak_megabytes(*arguments):
    """The most memory that a successful `bpic` command takes."""
    code = f"import sys; from bpic.cli import main; assert main(sys.argv[1:]) == 0; print({PEAK})"
    return float(python(code, *arguments).split()[-1])


def wait_until(is_done, seconds=120):
    deadline = time.monotonic() + seconds
    while not is_done():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False
