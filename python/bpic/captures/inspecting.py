"""Inspecting a capture of raw antenna samples."""

from collections.abc import Sequence
from typing import Any

from .. import inspection
from ..files.waveforms import read_waveform_file, waveform_path
from ..inspection.report import page
from ..support.file_io import PathLike, replacing
from ..support.outputs import check_outputs, check_suffix
from .capture import Capture
from .opening import burst_capture, described_capture
from .options import BURST, LINK, SAMPLES, Options, file_names


def inspect(
    files: PathLike | Sequence[PathLike], report: PathLike | None = None, **options: Any
) -> inspection.Inspection:
    """Measure a capture, and name the likely cause of whatever is wrong with it, as `bpic inspect` does.

    Args:
        files: as in `decode`.
        report: write one self-contained web page with the plots there.
        options: the command's other flags, such as `users=2` or `swap_iq=True`.
    """
    names = file_names(files)
    given = Options.of(options, known=(*LINK, *BURST, *SAMPLES, "waveform", "y_variable", "y_axes", "radios"))
    capture: Capture[Any]
    if given.waveform:
        given.refuse(["radios"], "your own waveform")
        capture = described_capture(names, given, read_waveform_file(given.waveform), uses_hertz=True)
    else:
        capture = burst_capture(names, given)
    inputs = [*names, *capture.recording.files, given.waveform and waveform_path(given.waveform)]
    check_suffix("--report", report, (".html", ".htm"))
    check_outputs({"--report": report}, inputs)
    result = inspection.inspect(capture.recording, capture.probe, capture.corrections)
    result.notes = capture.all_notes()
    if report:
        with replacing(report) as draft:
            draft.write_text(page(result, ", ".join(names), capture.recording.metadata), "utf-8", "replace")
    return result
