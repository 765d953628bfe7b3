"""The paper's result figures. Each function runs its sweeps, draws, and returns what it finds of the claims."""

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..analysis import COUNTED, max_users, multiplications, predict_ber
from ..channel import Channel, random_bits
from ..detection import Detector
from ..qam import Qam
from ..support.figures import BLACK, BLUE, GREEN, ORANGE, PURPLE, CurveStyle, label_axes, legend_below, look, new_figure
from .plots import MEASURES, axis_title, curves, draw_curve, draw_panel, style
from .targets import Row, crossing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Run = Callable[..., list[Row]]  # (name, share of the time, **sweep arguments) to rows
_OURS = ["b-pic-dsc", "ib-pic-dsc"]
_ALL = [*_OURS, "ep", "amp", "mmse", "pic-dsc", "mmse-sic", "oamp", "d-ep", "ep-nsa", "epa"]

#: for each picture, the paper's figure that it answers
CAPTIONS = {
    "multiplications": "Fig. 3: multiplications per slot, by the formulas of Table I",
    "correlation": "Fig. 5: correlation of successive estimates",
    "load": "Fig. 6: BER against load, 1024 antennas",
    "convergence": "Fig. 7: iterations until convergence",
    "ber": "Fig. 8: uncoded BER of the detectors",
    "prediction": "Fig. 9: simulated and predicted BER",
    "rician": "Fig. 10: BER in Rician fading",
    "coded": "Fig. 11: FER of the coded receivers",
    "coded-operations": "Fig. 12: decoder operations",
    "coded-steps": "Fig. 13: decoder steps",
}


class Reproduction(NamedTuple):
    figures: dict[str, "Figure"]  #: by the names in `CAPTIONS`
    claims: list[tuple[str, str]]  #: each with its measurement


def _reproduction(figures: dict[str, "Figure"], *claims: tuple[str, str]) -> Reproduction:
    for figure in figures.values():
        legend_below(figure)
    return Reproduction(figures, list(claims))


def _predict(axes: "Axes", rows: list[Row], x: str) -> None:
    rows = [row for row in rows if row["detector"] == "b-pic-dsc"]
    bers = [predict_ber(row["antennas"], row["users"], row["snr_db"]) for row in rows]
    axes.plot([row[x] for row in rows], bers, "k:", linewidth=1, label="Predicted")


def _with_load(rows: list[Row]) -> list[Row]:
    return [row | {"load": row["users"] / row["antennas"]} for row in rows]


def multiplication_counts(run: Run) -> Reproduction:
    figure, panels = new_figure(1, 2)
    for axes, antennas in zip(panels, (128, 256)):
        users = range(antennas // 16, antennas // 2 + 1, antennas // 16)
        for name in COUNTED:
            axes.semilogy(users, [multiplications(name, antennas, k) for k in users], **style(look(name)))
        label_axes(axes, "Users", "Multiplications per slot", f"{antennas} antennas, 4-QAM")
    ratio = multiplications("ep", 128, 64) / multiplications("b-pic-dsc", 128, 64)
    claim = "B-PIC-DSC needs an order of magnitude fewer multiplications than EP"
    return _reproduction(
        {"multiplications": figure}, (claim, f"{ratio:.0f} times fewer at 128×64 by Table I's formulas")
    )


def correlation(run: Run) -> Reproduction:
    qam = Qam(4)
    observation = Channel(144, 48, 10).apply(qam.map(random_bits(0, 0, 2000, 96)))
    estimates = []
    for limit in range(1, 11):
        found = Detector(4, "b-pic-dsc", limit, 0).detect(*observation)
        estimates.append(np.tanh(qam.llr(found.mean, found.variance) / 2).ravel())  # the BSE's output, axis by axis
    values = [np.corrcoef(a, b)[0, 1] for a, b in itertools.pairwise(estimates)]
    figure, (axes,) = new_figure()
    axes.plot(range(2, 11), values, **style(look("b-pic-dsc")))
    label_axes(axes, "Iteration t", "Correlation with iteration t − 1", "144 antennas, 48 users, SNR 10 dB")
    claim = "Successive estimates are weakly correlated before the fourth iteration"
    return _reproduction({"correlation": figure}, (claim, f"{values[0]:.3f} at t = 2 and {values[1]:.3f} at t = 3"))


def load(run: Run) -> Reproduction:
    figure, panels = new_figure(1, 3, 2.3)
    most = []
    for axes, (snr, users, weight) in zip(panels, ((0, "56:120:16", 1), (7, "288:448:40", 3), (10, "576:768:48", 10))):
        # Channels this large hardly differ, so 64 slots share each one, and the work that depends on it alone.
        sizes = {"antennas": 1024, "users": users, "slots": 64, "coherence": 64}
        rows = _with_load(run(f"load-{snr}dB-shared", weight, snr_db=snr, detector=_OURS, min_errors=300, **sizes))
        _predict(axes, rows, "load")
        draw_panel(axes, rows, "load", "ber", f"1024 antennas, SNR {snr} dB")
        most.append(f"{max_users(1024, snr)} at {snr} dB")
    claim = "A higher SNR serves more users at BER 1e-5, N = 1024"
    return _reproduction({"load": figure}, (claim, f"predicted: {', '.join(most)}"))


def convergence(run: Run) -> Reproduction:
    figure, panels = new_figure(1, 2)
    settings = {"snr_db": 10, "detector": [*_OURS, "ep", "amp", "pic-dsc"], "max_frames": 2000, "min_errors": 10**9}
    for axes, n in zip(panels, (32, 128)):
        rows = _with_load(run(f"convergence-{n}", 0.3, antennas=n, users=f"{n // 16}:{n // 2}:{n // 16}", **settings))
        draw_panel(axes, rows, "load", "mean_iterations", f"{n} antennas, SNR 10 dB")
    means = ", ".join(
        f"{look(row['detector']).label} {row['mean_iterations']:.1f}" for row in rows if row["users"] == 64
    )
    claim = "All but PIC-DSC converge within 5 iterations"
    return _reproduction({"convergence": figure}, (claim, f"means at 128×64: {means}"))


def _gaps(rows: list[Row]) -> str:
    needed = {
        name: [crossing(curve, measure, 1e-3) for measure in ("ber", "ber_low", "ber_high")]
        for name, curve in curves(rows, ["detector"]).items()
    }
    ours = needed.pop("B-PIC-DSC")[0]
    gaps = (f"{name} {snr - ours:+.2f} ± {(high - low) / 2:.2f}" for name, (snr, low, high) in needed.items())
    return f"dB more than B-PIC-DSC for BER 1e-3: {', '.join(gaps)}"


def ber(run: Run) -> Reproduction:
    figure, panels = new_figure(2, 2)
    settings = (
        (32, 8, 0, 0, "0:8:2"),
        (128, 64, 0, 0, "3:10.5:1.5"),
        (128, 4, 0.9, 0.2, "-10:0:2"),
        (256, 24, 0.7, 0.05, "-4:2:1.5"),
    )
    claims = []
    for axes, (n, k, psi, gamma, snrs) in zip(panels, settings):
        channel = {"antennas": n, "users": k, "correlation": psi, "estimation_error": gamma, "snr_db": snrs}
        rows = run(f"ber-{n}x{k}", 2, detector=[*_ALL, "ml"] if k <= 8 else _ALL, min_errors=1000, **channel)
        if gamma:
            title, claim = f"{n}×{k}, correlation {psi}, estimation error {gamma}", "IB-PIC-DSC is as good as EP"
        else:
            title, claim = f"{n}×{k}", "B-PIC-DSC gains 1 dB over AMP and PIC-DSC, and is near EP and ML"
            _predict(axes, rows, "snr_db")
        draw_panel(axes, rows, "snr_db", "ber", title)
        claims.append((f"{claim} ({title})", _gaps(rows)))
    return _reproduction({"ber": figure}, *claims)


def prediction(run: Run) -> Reproduction:
    sizes, rows = (32, 64, 128, 256, 512, 1024), []
    for n in sizes:
        rows += run(
            f"prediction-{n}", n / 600 + 0.1, antennas=n, users=n // 4, snr_db=6, detector=_OURS, min_errors=300
        )
    figure, (axes,) = new_figure()
    axes.set_xscale("log", base=2)
    axes.set_xticks(sizes, map(str, sizes))
    axes.set_xlim(0.85 * sizes[0], 1.15 * sizes[-1])
    _predict(axes, rows, "antennas")
    draw_panel(axes, rows, "antennas", "ber", "Load K/N = 0.25, SNR 6 dB")
    ratios = ", ".join(
        f"{row['ber'] / predict_ber(row['antennas'], row['users'], 6):.2f} at N = {row['antennas']}"
        for row in rows
        if row["detector"] == "b-pic-dsc" and row["antennas"] in (32, 128, 1024)
    )
    claim = "The prediction becomes accurate as N grows"
    return _reproduction({"prediction": figure}, (claim, f"simulated over predicted: {ratios}"))


def rician(run: Run) -> Reproduction:
    names = [*_OURS, "ep", "amp", "mmse-sic", "epa", "ep-nsa"]
    rows = run("rician", 2, antennas=128, users=8, snr_db=3, rician_factor="0.5:5:0.5", detector=names, min_errors=300)
    figure, (axes,) = new_figure()
    draw_panel(axes, rows, "rician_factor", "ber", "128 antennas, 8 users, SNR 3 dB")
    bers = ", ".join(f"{look(row['detector']).label} {row['ber']:.1e}" for row in rows if row["rician_factor"] == 2.5)
    claim = "IB-PIC-DSC beats EPA, EP-NSA and MMSE-SIC below a Rician factor of 3"
    return _reproduction({"rician": figure}, (claim, f"BER at 2.5: {bers}"))


_BPIC = {"detector": "b-pic-dsc"}
_RECEIVERS: dict[CurveStyle, dict[str, Any]] = {
    CurveStyle("B-PIC-DSC, sequential", BLUE, "o"): _BPIC | {"bit_by_bit": True, "bias": "paper"},
    CurveStyle("B-PIC-DSC, SCS", ORANGE, "D"): _BPIC | {"decoder": "scs"},
    CurveStyle("EP, SCS", GREEN, "^"): {"detector": "ep", "decoder": "scs"},
    CurveStyle("B-PIC-DSC, min-sum stack", PURPLE, "<"): _BPIC | {"bit_by_bit": True, "bias": "none"},
    CurveStyle("B-PIC-DSC, sequential, capped bias", BLACK, "x"): _BPIC | {"bit_by_bit": True},
}
_CODED_SWEEPS = (("a", "-4.5:-2.5:0.5", -3), ("b", "-1:2:1", 1), ("c", "-4.5:-3:0.5", -3.5))  # the last SNR is quoted
_LIST_SIZES = (16, 32)


def coded(run: Run) -> Reproduction:
    """A figure for each measure, with a row of panels for each list size and a column for each set-up."""
    measures = {"coded": "fer", "coded-steps": "mean_steps", "coded-operations": "mean_operations"}
    figures = {name: new_figure(len(_LIST_SIZES), len(_CODED_SWEEPS), 2.1) for name in measures}
    claims = []
    for column, (setup, snrs, quoted) in enumerate(_CODED_SWEEPS):
        tables = [
            run(f"coded-{setup}{number}", 0.7, setup=setup, snr_db=snrs, list_size=_LIST_SIZES, min_errors=200, **each)
            for number, each in enumerate(_RECEIVERS.values())
        ]
        for name, measure in measures.items():
            for axes, size in zip(figures[name][1][column :: len(_CODED_SWEEPS)], _LIST_SIZES):
                axes.set_yscale("log")
                for variant, (looks, rows) in enumerate(zip(_RECEIVERS, tables)):
                    curve = [row for row in rows if row["list_size"] == size]
                    draw_curve(axes, curve, "snr_db", measure, looks, variant)
                y = "" if column else MEASURES[measure].replace("Decoder ", "").capitalize()
                label_axes(axes, axis_title("snr_db"), y, f"Set-up {setup}, L = {size}")
        ours, *others = (row for rows in tables for row in rows if row["snr_db"] == quoted and row["list_size"] == 16)
        fer, steps, operations = (
            " / ".join(f"{row[measure] / ours[measure]:.2f}" if ours[measure] else "nan" for row in others)
            for measure in measures.values()
        )
        claim = f"Sequential has the FER of SCS at a tenth of the complexity (set-up {setup}, {quoted} dB, L = 16)"
        order = "SCS / SCS after EP / min-sum stack / capped bias, each over sequential"
        claims.append((claim, f"{order}: FER {fer}; steps {steps}; operations {operations}"))
    return _reproduction({name: figure for name, (figure, _) in figures.items()}, *claims)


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
