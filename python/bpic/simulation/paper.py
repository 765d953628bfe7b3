"""The paper's result figures. Each function runs its sweeps, draws, and returns what it finds of the claims."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..analysis import COUNTED, max_users, multiplications, predict_ber
from ..channel import Channel, random_bits
from ..detection import Detector
from ..qam import Qam
from .plots import Row, curves, draw_panel, finish_axes, new_figure, share_legend, style

Run = Callable[..., list[Row]]  # (name, share of the time, **sweep arguments) to rows
Finding = tuple[Any, list[tuple[str, str]]]  # a figure, and each claim with its measurement
_OURS = ["b-pic-dsc", "ib-pic-dsc"]
_ALL = [*_OURS, "ep", "amp", "mmse", "pic-dsc", "mmse-sic", "oamp", "d-ep", "ep-nsa", "epa"]


def _predict(axes: Any, rows: list[Row], x: str) -> None:
    rows = [row for row in rows if row["detector"] == "b-pic-dsc"]
    bers = [predict_ber(row["antennas"], row["users"], row["snr_db"]) for row in rows]
    axes.plot([row[x] for row in rows], bers, "k:", label="predicted")


def snr_at(rows: list[Row], measure: str, target: float) -> float:
    """The SNR at which a curve crosses `target`, or NaN."""
    rows = sorted((row for row in rows if row[measure]), key=lambda row: row["snr_db"])
    for a, b in zip(rows, rows[1:]):
        if a[measure] >= target > b[measure]:
            share = np.log(a[measure] / target) / np.log(a[measure] / b[measure])
            return float(a["snr_db"] + share * (b["snr_db"] - a["snr_db"]))
    return np.nan


def multiplication_counts(run: Run) -> Finding:
    figure, panels = new_figure(1, 2)
    for axes, antennas in zip(panels, (128, 256)):
        users = range(antennas // 16, antennas // 2 + 1, antennas // 16)
        for number, name in enumerate(COUNTED):
            axes.semilogy(users, [multiplications(name, antennas, k) for k in users], label=name, **style(number))
        axes.set_ylim(bottom=10)
        finish_axes(axes, "users", "multiplications, by Table I", f"N = {antennas}, 4-QAM")
    ratio = multiplications("ep", 128, 64) / multiplications("b-pic-dsc", 128, 64)
    return figure, [
        (
            "B-PIC-DSC needs an order of magnitude fewer multiplications than EP",
            f"{ratio:.0f} times fewer at 128×64 by Table I's formulas",
        )
    ]


def correlation(run: Run) -> Finding:
    qam = Qam(4)
    seen = Channel(144, 48, 10).apply(qam.map(random_bits(0, 0, 2000, 96)))
    estimates = []
    for limit in range(1, 11):
        found = Detector(4, "b-pic-dsc", limit, 0).detect(*seen)
        estimates.append(np.tanh(qam.llr(found.mean, found.variance) / 2).ravel())  # the BSE's output, axis by axis
    values = [np.corrcoef(a, b)[0, 1] for a, b in zip(estimates, estimates[1:])]
    figure, (axes,) = new_figure()
    axes.plot(range(2, 11), values, label="b-pic-dsc", **style(0))
    finish_axes(axes, "iteration t", "correlation of the estimates at t and t - 1", "144×48, 10 dB")
    return figure, [
        (
            "Successive estimates are weakly correlated before the fourth iteration",
            f"{values[0]:.3f} at t = 2 and {values[1]:.3f} at t = 3",
        )
    ]


def load(run: Run) -> Finding:
    figure, panels = new_figure(1, 3, (5, 4.2))
    most = []
    for axes, snr, users in zip(panels, (0, 7, 10), ("48:112:16", "256:448:48", "512:768:64")):
        rows = run(f"load-{snr}dB", 1, antennas=1024, users=users, snr_db=snr, detector=_OURS)
        rows = [row | {"load K/N": row["users"] / 1024} for row in rows]
        _predict(axes, rows, "load K/N")
        draw_panel(axes, rows, "load K/N", "ber", f"N = 1024, {snr} dB")
        most.append(f"{max_users(1024, snr)} at {snr} dB")
    return figure, [("A higher SNR serves more users at BER 1e-5, N = 1024", f"predicted: {', '.join(most)}")]


def convergence(run: Run) -> Finding:
    figure, panels = new_figure(1, 2)
    names = [*_OURS, "ep", "amp", "pic-dsc"]
    for axes, n in zip(panels, (32, 128)):
        rows = run(
            f"convergence-{n}",
            0.3,
            antennas=n,
            users=f"{n // 16}:{n // 2}:{n // 16}",
            snr_db=10,
            detector=names,
            max_frames=2000,
            min_errors=10**9,
        )
        rows = [row | {"load K/N": row["users"] / n} for row in rows]
        draw_panel(axes, rows, "load K/N", "mean_iterations", f"N = {n}, 10 dB")
    means = ", ".join(f"{row['detector']} {row['mean_iterations']:.1f}" for row in rows if row["users"] == 64)
    return figure, [("All but PIC-DSC converge within 5 iterations", f"means at 128×64: {means}")]


def ber(run: Run) -> Finding:
    figure, panels = new_figure(2, 2)
    settings = (
        (32, 8, 0, 0, "0:8:2"),
        (128, 64, 0, 0, "3:10.5:1.5"),
        (128, 4, 0.9, 0.2, "-10:0:2"),
        (256, 24, 0.7, 0.05, "-4:2:1.5"),
    )
    findings = []
    for axes, (n, k, psi, gamma, snrs) in zip(panels, settings):
        rows = run(
            f"ber-{n}x{k}",
            2,
            antennas=n,
            users=k,
            correlation=psi,
            estimation_error=gamma,
            snr_db=snrs,
            detector=_ALL + ["ml"] * (k <= 8),
            min_errors=1000,
        )
        if not gamma:
            _predict(axes, rows, "snr_db")
        title = f"{n}×{k}" + f", correlation {psi}, estimation error {gamma}" * bool(gamma)
        draw_panel(axes, rows, "snr_db", "ber", title)
        needed = {
            name: [snr_at(curve, measure, 1e-3) for measure in ("ber", "ber_low", "ber_high")]
            for name, curve in curves(rows, ["detector"]).items()
        }
        ours = needed.pop("b-pic-dsc")[0]
        gaps = ", ".join(
            f"{name} {snr - ours:+.2f} ± {(high - low) / 2:.2f}" for name, (snr, low, high) in needed.items()
        )
        claim = (
            "IB-PIC-DSC is as good as EP"
            if gamma
            else "B-PIC-DSC gains 1 dB over AMP and PIC-DSC, and is near EP and ML"
        )
        findings.append((f"{claim} ({title})", f"dB more than B-PIC-DSC for BER 1e-3: {gaps}"))
    share_legend(figure, panels)
    return figure, findings


def prediction(run: Run) -> Finding:
    rows = [
        row
        for n in (32, 64, 128, 256, 512, 1024)
        for row in run(
            f"prediction-{n}", n / 600 + 0.1, antennas=n, users=n // 4, snr_db=6, detector=_OURS, min_errors=300
        )
    ]
    figure, (axes,) = new_figure()
    axes.set_xscale("log", base=2)
    axes.set_xlim(28, 1170)
    _predict(axes, rows, "antennas")
    draw_panel(axes, rows, "antennas", "ber", "K/N = 0.25, 6 dB")
    ratios = ", ".join(
        f"{row['ber'] / predict_ber(row['antennas'], row['users'], 6):.2f} at N = {row['antennas']}"
        for row in rows[::2]
        if row["antennas"] in (32, 128, 1024)
    )
    return figure, [("The prediction becomes accurate as N grows", f"simulated over predicted: {ratios}")]


def rician(run: Run) -> Finding:
    rows = run(
        "rician",
        2,
        antennas=128,
        users=8,
        snr_db=3,
        rician_factor="0.5:5:0.5",
        detector=[*_OURS, "ep", "amp", "mmse-sic", "epa", "ep-nsa"],
        min_errors=300,
    )
    figure, (axes,) = new_figure()
    draw_panel(axes, rows, "rician_factor", "ber", "128×8, 3 dB")
    bers = ", ".join(f"{row['detector']} {row['ber']:.1e}" for row in rows if row["rician_factor"] == 2.5)
    return figure, [("IB-PIC-DSC beats EPA, EP-NSA and MMSE-SIC below a Rician factor of 3", f"BER at 2.5: {bers}")]


def coded(run: Run) -> Finding:
    receivers: dict[str, dict[str, Any]] = {
        "B-PIC-DSC + sequential": {"bit_by_bit": True, "bias": "paper"},
        "B-PIC-DSC + SCS": {"decoder": "scs"},
        "EP + SCS": {"detector": "ep", "decoder": "scs"},
        "B-PIC-DSC + min-sum stack, no bias": {"bit_by_bit": True, "bias": "none"},
        "B-PIC-DSC + sequential, capped bias": {"bit_by_bit": True},
    }
    figure, panels = new_figure(3, 3, (5, 4))
    findings = []
    for column, (setup, snrs, at) in enumerate(
        (("a", "-4.5:-2.5:0.5", -3), ("b", "-1:2:1", 1), ("c", "-4.5:-3:0.5", -3.5))
    ):
        rows = [
            row | {"detector": name, "L": row["list_size"]}
            for number, (name, options) in enumerate(receivers.items())
            for row in run(
                f"coded-{setup}{number}", 0.7, setup=setup, snr_db=snrs, list_size=[16, 32], min_errors=200, **options
            )
        ]
        for axes, measure in zip(panels[column::3], ("fer", "mean_steps", "mean_operations")):
            axes.set_yscale("log")
            draw_panel(axes, rows, "snr_db", measure, f"set-up {setup}", ("detector", "L"))
        ours, *others = [row for row in rows if row["snr_db"] == at and row["L"] == 16]

        def ratios(measure: str, ours: Row = ours, others: list[Row] = others) -> str:
            return " / ".join(f"{row[measure] / ours[measure]:.2f}" if ours[measure] else "nan" for row in others)

        findings.append(
            (
                f"Sequential has the FER of SCS at a tenth of the complexity (set-up {setup}, {at} dB, L = 16)",
                f"SCS / SCS after EP / min-sum stack / capped bias, each over sequential: FER {ratios('fer')}; "
                f"steps {ratios('mean_steps')}; operations {ratios('mean_operations')}",
            )
        )
    share_legend(figure, panels)
    return figure, findings


FIGURES = {
    "multiplications": multiplication_counts,
    "correlation": correlation,
    "load": load,
    "convergence": convergence,
    "ber": ber,
    "prediction": prediction,
    "rician": rician,
    "coded": coded,
}
