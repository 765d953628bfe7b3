"""Finding the grids of a described waveform in a file of arrays, and the symbols that were sent."""

import itertools

import numpy as np

from ..files.array_file import ArrayFile, typical_peak
from ..files.waveforms import WaveformFile
from ..signals.waveform.format import Waveform
from ..signals.waveform.signal import WaveformSignal
from .options import Options

_DESCRIBING = ("layout", "carriers", "fft_size", "prefix", "qam", "ignore", "x")  # variables that say what was sent


def find_grids(file: ArrayFile, options: Options, signal: WaveformSignal) -> np.ndarray | None:
    """The file's grids as [burst, symbols, subcarriers, N], if it holds any and not samples."""
    sizes = symbols, subcarriers = signal.shape[0], signal.shape[1]
    describing = _DESCRIBING if "layout" in file.variables else ()
    received = [name for name in file.variables if name not in (*describing, options.x_variable)]
    if options.y_variable is not None:
        received = [name for name in file.variables if name == options.y_variable]
    elif describing and not any(file.variables[name].size > symbols for name in received):
        raise file.error("describes a waveform, but holds nothing received; name the capture, and this with --waveform")
    arrays = {name: file.variables[name] for name in received if file.variables[name].dtype.kind == "c"}
    if signal.is_self_contained:
        arrays = {name: _with_usual_axes(array, sizes) for name, array in arrays.items()}
    names = [
        name for name, array in arrays.items() if array.ndim == 3 or (array.ndim == 4 and signal.is_self_contained)
    ]
    if not names:
        return None
    grid = arrays[names[0]]
    if grid.ndim == 3 and 1 in grid.shape[:2] and subcarriers > 1:  # samples with a spare axis
        return None
    if len(names) > 1:
        raise file.error("cannot tell which variable is the grid; name it with --y-variable")
    fitting = _readings(grid if grid.ndim == 4 else grid[None], sizes, options.y_axes)
    if not fitting and _is_stack_of_buffers(grid, signal, options.y_axes):
        return None
    if not fitting and options.y_axes:
        raise file.error(
            f"with the axes {options.y_axes}, {names[0]} is not {symbols} symbols (s) of "
            f"{subcarriers} subcarriers (f) on its antennas (n)"
        )
    if len(fitting) != 1:
        raise file.error(
            f"{names[0]} is not plainly {symbols} symbols of {subcarriers} subcarriers; give its "
            "axes with --y-axes, as s for symbols, f for subcarriers and n for antennas"
        )
    return fitting[0] / typical_peak(fitting[0])


def _with_usual_axes(array: np.ndarray, sizes: tuple[int, int]) -> np.ndarray:
    """MATLAB drops the axis of one antenna, and has the slots last. Sionna also has an axis of receivers."""
    if sorted(array.shape) in (sorted(sizes), sorted((*sizes, 1))):
        return array.reshape(1, *array.shape, *[1] * (3 - array.ndim))
    if array.ndim == 5 and array.shape[3:] == sizes:
        return array.reshape(len(array), -1, *sizes)
    return np.moveaxis(array, 3, 0) if array.ndim == 4 and array.shape[:2] == sizes[::-1] else array


def _is_stack_of_buffers(array: np.ndarray, signal: WaveformSignal, given_axes: str | None) -> bool:
    if given_axes:
        return "f" not in given_axes
    return max(array.shape) > 2 * signal.fft_size and signal.shape[1] not in array.shape


def _readings(grids: np.ndarray, sizes: tuple[int, int], given_axes: str | None) -> list[np.ndarray]:
    """The orders of the last three axes that fit the waveform."""
    orders = [order for order in map("".join, itertools.permutations("sfn")) if given_axes in (None, order)]
    transposed = [grids.transpose(0, *(1 + order.index(letter) for letter in "sfn")) for order in orders]
    return [each for each in transposed if each.shape[1:3] == sizes]


def sent_symbols(
    arrays: ArrayFile | None, options: Options, described: WaveformFile, waveform: Waveform, notes: list[str]
) -> np.ndarray | None:
    """Those of one burst, from the capture or else from the waveform's file."""
    sent = described.sent
    if arrays is not None:
        sent = arrays.variables.get(options.x_variable or "x", sent)
    shape = waveform.data_elements, waveform.users
    if sent is None or sent.shape == shape:
        return sent
    if sent.T.shape == shape:
        return sent.T
    notes.append(f"the sent symbols are ignored, since {list(sent.shape)} is not {list(shape)}")
    return None
