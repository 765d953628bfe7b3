"""SigMF's metadata: reading and checking it, and writing a recording."""

import difflib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..support import checks
from ..support.file_io import LARGEST_TEXT, PathLike, check_target, replacing
from .checksum import Checksum
from .raw import SampleFormat, Span

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
EXTENSION = {"name": "bpic", "version": "1.2.0", "optional": True}
OUR_KEYS = (
    "bpic:burst",
    "bpic:payload_bytes",
    "bpic:emulator",
    "bpic:radios",
    "bpic:data_seed",
    "bpic:transport_blocks",
)
_CORE_KEYS = ("core:datatype", "core:num_channels", "core:sample_rate", "core:dataset", "core:trailing_bytes")


def read_table(span: Span, section: str) -> dict[str, Any]:
    if span.size > LARGEST_TEXT:
        raise ValueError(f"its metadata is larger than {LARGEST_TEXT >> 20} MB")
    with open(span.path, "rb") as file:
        file.seek(span.offset)
        table = json.loads(file.read(span.size))
    if not isinstance(table, dict) or not isinstance(table.get(section), dict):
        raise ValueError(f"it has no {section!r} table")
    return table


def stream_names(collection: dict[str, Any]) -> list[str]:
    """Those of the metadata files of a collection's recordings."""
    streams = checks.field("the collection", collection, "core:streams", list)
    checks.integer("the number of streams", len(streams), 1, checks.MAX_ANTENNAS)
    names = []
    for stream in streams:
        if isinstance(stream, list):  # as older ones have it
            stream = dict(zip(("name", "hash"), stream))
        names.append(checks.field("a stream", stream, "name", str).removesuffix(META) + META)
    return names


def sample_format(
    name: str, info: dict[str, Any], channels: int, datatype: str | None, notes: list[str]
) -> SampleFormat:
    """`channels` stands in if the metadata has none, and a `datatype` takes the place of its own."""
    stated, channels = info.get("core:datatype"), info.get("core:num_channels", channels)
    if not (datatype or stated):
        raise ValueError("it states no core:datatype; see --datatype")
    is_real = str(stated).startswith("r")
    if is_real and isinstance(channels, int) and channels % 2 == 0 and "bpic:burst" not in info:
        notes.append(f"{name}: its {channels} real channels are taken as I and Q in turn")
        is_8_bit_wav = stated == "ri8" and "WAV" in str(info.get("core:recorder"))  # which is unsigned, all the same
        stated, channels = "cu8" if is_8_bit_wav else f"c{str(stated)[1:]}", channels // 2
    return SampleFormat(datatype or stated, channels)


def sample_spans(name: str, data: Span, table: dict[str, Any], rows: SampleFormat) -> list[Span]:
    """Those of the data set that hold samples: all but each capture's header, and the trailer."""
    info, spans = table["global"], []
    end = data.size - checks.integer("core:trailing_bytes", info.get("core:trailing_bytes", 0), 0, data.size)
    checksum = None
    if expected := checks.field("its metadata", info, "core:sha512", str, ""):
        checksum = Checksum(name, expected, data.path, data.offset, data.size)
        checksum.last_sample_byte = data.offset + end
    position, sample = 0, None  # in the data set's bytes, and the number of the sample that lies there
    for capture in _captures(table):
        header, start = (_count(capture, key) for key in ("core:header_bytes", "core:sample_start"))
        if sample is None:
            sample = start
        elif header:
            size = (checks.integer("core:sample_start", start, sample) - sample) * rows.row
            spans.append(Span(data.path, data.offset + position, size, checksum))
            position, sample = position + size, start
        position += header
    if position > end or (end - position) % rows.row or data.offset + data.size > data.path.stat().st_size:
        raise ValueError(
            f"truncated, or not {rows.channels} channels of {rows.datatype}: "
            f"{end - position} bytes in rows of {rows.row}"
        )
    return [*spans, Span(data.path, data.offset + position, end - position, checksum)]


def _count(capture: object, key: str) -> int:
    return checks.integer(key, checks.field("a capture", capture, key, default=0), 0)


def _captures(table: dict[str, Any]) -> list[Any]:
    return checks.field("its metadata", table, "captures", list, []) or [{}]


def first_sample(table: dict[str, Any]) -> int:
    """Its number in the stream that the recording is part of."""
    offset = table["global"].get("core:offset") or _captures(table)[0].get("core:global_index") or 0
    return checks.integer("core:offset", offset, 0)


def start_time(table: dict[str, Any]) -> float | None:
    """In Unix time, if it has one."""
    try:
        stamp = np.datetime64(_captures(table)[0]["core:datetime"].removesuffix("Z"), "ns")
    except (KeyError, ValueError, AttributeError):
        return None
    return int(stamp.astype(np.int64)) / 1e9


def tuning(table: dict[str, Any]) -> dict[str, Any]:
    """The first capture's `core:frequency`, if it has one."""
    first = next(iter(_captures(table)), None)
    return {"core:frequency": first["core:frequency"]} if isinstance(first, dict) and "core:frequency" in first else {}


def check_keys(info: dict[str, Any]) -> None:
    extensions = info.get("core:extensions")
    for extension in extensions if isinstance(extensions, list) else ():  # early SigMF has a table, and none of ours
        if isinstance(extension, dict) and extension.get("name") == "bpic":
            version = checks.field("the bpic extension", extension, "version")
            if not str(version).startswith("1."):
                raise ValueError(f"it has version {version} of the bpic extension, and this gr-bpic reads 1")
    checks.keys("its metadata", {key: None for key in info if key.startswith("bpic:")}, OUR_KEYS)
    ours = {key for key in info if key.rpartition(":")[0].lower() in ("core", "bpic", "")}  # other namespaces are free
    for key in ours - {*_CORE_KEYS, *OUR_KEYS, "core:data_doi"}:
        if close := difflib.get_close_matches(key.lower(), _CORE_KEYS + OUR_KEYS, n=1, cutoff=0.86):
            raise ValueError(f"its metadata has the unknown key {key!r} (did you mean {close[0]!r}?)")


def write_samples(
    name: PathLike, antennas: int, sample_rate: float, chunks: Iterable[np.ndarray], **extra: object
) -> Path:
    """Write samples [T, N] as NAME.sigmf-data and NAME.sigmf-meta. `extra` goes into the metadata as `bpic:` keys."""
    from sigmf import SigMFFile

    stem = str(name).removesuffix(META).removesuffix(DATA)
    meta = check_target(stem + META)
    info = {
        "core:datatype": "cf32_le",
        "core:num_channels": antennas,
        "core:sample_rate": sample_rate,
        "core:recorder": f"gr-bpic {__version__}",
        "core:extensions": [EXTENSION],
    }
    description = SigMFFile(global_info=info | {f"bpic:{key}": value for key, value in extra.items()})
    description.add_capture(0)
    with replacing(meta) as meta_draft, replacing(stem + DATA) as data_draft:
        meta_draft.write_text(description.dumps(), encoding="utf-8")
        with open(data_draft, "wb") as file:
            for chunk in chunks:
                file.write(np.ascontiguousarray(chunk, "<c8").data)
    return Path(stem + META)
