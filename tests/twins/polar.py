"""Polar coding in float64, by recursion and with whole paths copied."""

import heapq

import numpy as np


def encode(u):
    if len(u) == 1:
        return np.array(u, int)
    left, right = encode(u[: len(u) // 2]), encode(u[len(u) // 2 :])
    return np.concatenate([left ^ right, right])


def crc(bits, generator):
    degree, register = generator.bit_length() - 1, 0
    for bit in [*bits, *[0] * degree]:
        register = register << 1 | int(bit)
        register ^= generator * (register >> degree)
    return [register >> shift & 1 for shift in range(degree - 1, -1, -1)]


def min_sum(a, b):
    return np.sign(a * b) * np.minimum(np.abs(a), np.abs(b))


def box_plus(a, b):
    return np.logaddexp(0, a + b) - np.logaddexp(a, b)


def next_llr(llr, u, f):
    """The LLR of the bit that follows the decisions `u`."""
    if len(llr) == 1:
        return llr[0]
    a, b = np.split(llr, 2)
    if len(u) < len(a):
        return next_llr(f(a, b), u, f)
    return next_llr(b + (1 - 2 * encode(u[: len(a)])) * a, u[len(a) :], f)


def children(llr, frozen, metric, u, f):
    value = next_llr(llr, u, f)
    cost = (lambda x: max(-x, 0)) if f is min_sum else (lambda x: np.logaddexp(0, -x))
    return [(metric + cost(value * (1 - 2 * bit)), (*u, bit)) for bit in ([0] if frozen[len(u)] else [0, 1])]


def scl(llr, frozen, size, f=min_sum):
    """The final list of (metric, u), best first."""
    paths = [(0.0, ())]
    for _ in llr:
        paths = sorted(child for path in paths for child in children(llr, frozen, *path, f))[:size]
    return paths


def stack(llr, frozen, size, valid, f, bias):
    """The first complete path that is `valid`, or None, and the steps taken."""
    heap, visits, steps = [(0.0, 0.0, ())], np.zeros(len(llr) + 1), 0
    while heap:
        _, metric, u = heapq.heappop(heap)
        if (visits[len(u) :] >= size).any():
            continue
        visits[len(u)] += 1
        if len(u) == len(llr):
            if valid(u):
                return u, steps
            continue
        steps += 1
        for cost, path in children(llr, frozen, metric, u, f):
            heapq.heappush(heap, (cost + bias[len(path)], cost, path))
    return None, steps


def scan(llr, frozen, passes):
    """Soft cancellation's extrinsic LLRs."""
    memory = {}

    def visit(llr, start):
        if len(llr) == 1:
            return np.array([1e4 * frozen[start]])
        a, b = np.split(llr, 2)
        right = memory.get((start, len(a)), np.zeros(len(a)) if len(a) > 1 else visit(b, start + 1))
        left = visit(box_plus(a, b + right), start)
        right = memory[start, len(a)] = visit(b + box_plus(a, left), start + len(a))
        return np.concatenate([box_plus(left, right + b), right + box_plus(left, a)])

    return [visit(llr, 0) for _ in range(passes)][-1]


def evidence(llr, codeword, slopes):
    agreement = llr * (1 - 2.0 * codeword)
    if (agreement > 0).all():
        return len(llr)
    s = np.array(slopes)[:, None] / np.abs(llr).mean()
    bounds = np.sum(np.log(2) - np.logaddexp(0, -s * agreement), 1) / np.log(2)
    best, step = s[bounds.argmax(), 0], np.abs(llr).min()
    variance = np.sum((llr / (2 * np.cosh(best * llr / 2))) ** 2)
    return bounds.max() + 0.5 * np.log2(max(2 * np.pi * variance * ((1 - np.exp(-best * step)) / step) ** 2, 1))
