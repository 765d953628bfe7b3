"""IQ recordings: SigMF files, collections and archives, and raw File Sink files. They are streamed from disk."""

import difflib
import json
import os
import re
import shutil
import tarfile
import tempfile
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from .._version import __version__
from ..ofdm import BurstFormat
from .safety import LARGEST_TEXT, PathLike, check_target, decode_text, reading, replacing

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
EXTENSION = {"name": "bpic", "version": "1.0.0", "optional": True}
_OUR_KEYS = ("bpic:burst", "bpic:payload_bytes", "bpic:emulator")
_CORE_KEYS = ("core:datatype", "core:num_channels", "core:sample_rate", "core:dataset", "core:trailing_bytes")
_DATATYPE = re.compile(r"c(f32|f64|i32|i16|u32|u16)_(le|be)|c[iu]8(_le|_be)?")
_CHUNK_VALUES = 1 << 19


class _Span(NamedTuple):
    """Where a file's bytes lie."""

    path: Path
    offset: int
    size: int

    @classmethod
    def whole(cls, path: Path) -> "_Span":
        if not path.is_file():
            raise ValueError(f"{path}: no such file")
        return cls(path, 0, path.stat().st_size)

    def table(self, section: str) -> dict[str, Any]:
        if self.size > LARGEST_TEXT:
            raise ValueError(f"its metadata is larger than {LARGEST_TEXT >> 20} MB")
        with open(self.path, "rb") as file:
            file.seek(self.offset)
            table = json.loads(decode_text(file.read(self.size)))
        if not isinstance(table, dict) or not isinstance(table.get(section), dict):
            raise ValueError(f"it has no {section!r} table")
        return table


class Recording:
    """Samples of N antennas.

    Args:
        paths: a SigMF recording, collection or archive; or several recordings or raw files, whose channels are set
            side by side.
        channels, datatype: for raw files, and for recordings that do not state them. Raw files default to one
            channel of `cf32_le`, as a File Sink writes.

    Attributes:
        antennas, samples: the shape of the whole.
        metadata: the first recording's global table.
    """

    def __init__(
        self, paths: PathLike | Sequence[PathLike], channels: int | None = None, datatype: str | None = None
    ) -> None:
        self._channels, self._datatype = channels, datatype
        self._parts: list[Any] = []
        self._unpacked: list[tempfile.TemporaryDirectory] = []
        self.metadata: dict[str, Any] = {}
        for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
            if path.suffix == DATA and path.with_suffix(META).exists():
                path = path.with_suffix(META)
            elif not path.exists() and Path(f"{path}{META}").exists():
                path = Path(f"{path}{META}")
            with reading(path, "recording"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self._open(path)
        self.antennas = checks.integer(
            "the number of channels", sum(p.num_channels for p in self._parts), 1, checks.MAX_ANTENNAS
        )
        lengths = [part.sample_count for part in self._parts]
        self.samples = min(lengths)
        self.uneven = max(lengths) - self.samples  #: samples by which the longest channel is cut

    def _open(self, path: Path) -> None:
        if path.name.lower().endswith(ARCHIVES):
            members = self._members(path)
            names = [n for n in members if n.endswith(COLLECTION)] or [n for n in members if n.endswith(META)]
            if len(names) != 1:
                raise ValueError(f"an archive must hold one recording or one collection, got {names or 'none'}")
            self._add(names[0], lambda name: members.get(PurePosixPath(name).name) or _missing(name))
        elif path.suffix in (META, COLLECTION):
            self._add(path.name, lambda name: _Span.whole(path.parent / name))
        else:
            self._attach({"core:datatype": self._datatype or "cf32_le"}, _Span.whole(path))

    def _members(self, path: Path) -> dict[str, _Span]:
        """An archive's files by base name. A plain tar is read in place; others are unpacked to a temporary folder."""
        if path.suffix.lower() == ".sigmf":
            with tarfile.open(path, "r:") as tar:
                return {PurePosixPath(m.name).name: _Span(path, m.offset_data, m.size) for m in tar if m.isfile()}
        self._unpacked.append(tempfile.TemporaryDirectory(prefix="bpic-"))
        folder, members = Path(self._unpacked[-1].name), {}

        def unpack(name: str, size: int, source: Any) -> None:
            if size > shutil.disk_usage(folder).free // 2:
                raise ValueError(f"{name} declares {size} bytes, too many to unpack in {folder.parent}")
            with open(target := folder / str(len(list(folder.iterdir()))), "wb") as file:
                shutil.copyfileobj(source, file)
            members[PurePosixPath(name).name] = _Span.whole(target)

        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as archive:
                for entry in archive.infolist():
                    unpack(entry.filename, entry.file_size, archive.open(entry))
        else:
            with tarfile.open(path) as tar:
                for member in filter(tarfile.TarInfo.isfile, tar):
                    unpack(member.name, member.size, tar.extractfile(member))
        return members

    def _add(self, name: str, find: Any) -> None:
        if name.endswith(COLLECTION):
            collection = find(name).table("collection")["collection"]
            self.metadata |= {key: collection[key] for key in _OUR_KEYS if key in collection}
            for stream in collection["core:streams"]:
                self._add((stream["name"] if isinstance(stream, dict) else stream[0]).removesuffix(META) + META, find)
            return
        table = find(name).table("global")
        info = table["global"]
        _check_keys(info)
        headers = [capture.get("core:header_bytes", 0) for capture in table.get("captures", [])] or [0]
        if any(headers[1:]):
            raise ValueError("headers between captures are not supported")
        span = find(str(PurePosixPath(name).with_name(info.get("core:dataset") or PurePosixPath(name).stem + DATA)))
        header = checks.integer("core:header_bytes", headers[0], 0, span.size)
        size = (
            span.size
            - header
            - checks.integer("core:trailing_bytes", info.get("core:trailing_bytes", 0), 0, span.size - header)
        )
        self.metadata = info | self.metadata
        self._attach(info, _Span(span.path, span.offset + header, size))

    def _attach(self, info: dict[str, Any], span: _Span) -> None:
        from sigmf import SigMFFile

        datatype = self._datatype or info.get("core:datatype")
        if not isinstance(datatype, str) or not _DATATYPE.fullmatch(datatype):
            raise ValueError(
                f"the datatype must be complex, such as cf32_le, ci16_be or ci8, got {datatype!r}; see --datatype"
            )
        channels = info.get("core:num_channels", self._channels or 1)
        channels = checks.integer("core:num_channels", channels, 1, checks.MAX_ANTENNAS)
        part = SigMFFile(global_info={"core:datatype": datatype, "core:num_channels": channels})
        if span.size % (row := part.get_sample_size() * channels) or span.offset + span.size > span.path.stat().st_size:
            raise ValueError(f"truncated, or not {channels} channels of {datatype}: {span.size} bytes in rows of {row}")
        if span.size:
            part.set_data_file(span.path, skip_checksum=True, offset=span.offset, size_bytes=span.size)
        self._parts.append(part)

    def chunks(self) -> Iterator[np.ndarray]:
        """The samples in order, as arrays [T, N]. Integers are scaled to ±1."""
        step = max(_CHUNK_VALUES // self.antennas, 1)
        for first in range(0, self.samples, step):
            count = min(step, self.samples - first)
            columns = [part.read_samples(first, count).reshape(count, -1) for part in self._parts]
            yield columns[0] if len(columns) == 1 else np.concatenate(columns, axis=1)


def _missing(name: str) -> _Span:
    raise ValueError(f"the archive lacks {name}")


def _check_keys(info: dict[str, Any]) -> None:
    for extension in info.get("core:extensions") or []:
        if isinstance(extension, dict) and extension.get("name") == "bpic" and str(extension["version"])[:2] != "1.":
            raise ValueError(f"it has version {extension['version']} of the bpic extension, and this gr-bpic reads 1")
    checks.keys("its metadata", {key: None for key in info if key.startswith("bpic:")}, _OUR_KEYS)
    for key in set(info) - {*_CORE_KEYS, *_OUR_KEYS, "core:data_doi"}:
        for close in difflib.get_close_matches(key.lower(), _CORE_KEYS + _OUR_KEYS, 1, 0.86):
            raise ValueError(f"its metadata has the unknown key {key!r} (did you mean {close!r}?)")


def write_recording(name: PathLike, burst: BurstFormat, chunks: Iterable[np.ndarray], **extra: Any) -> Path:
    """Write samples [T, N] as NAME.sigmf-data and NAME.sigmf-meta. `extra` goes into the metadata as `bpic:` keys."""
    from sigmf import SigMFFile

    stem = str(name).removesuffix(META).removesuffix(DATA)
    meta = check_target(stem + META)
    info = {
        "core:datatype": "cf32_le",
        "core:num_channels": burst.link.antennas,
        "core:sample_rate": burst.sample_rate,
        "core:recorder": f"gr-bpic {__version__}",
        "core:extensions": [EXTENSION],
        "bpic:burst": burst.to_dict(),
    }
    description = SigMFFile(global_info=info | {f"bpic:{key}": value for key, value in extra.items()})
    description.add_capture(0)
    with replacing(meta) as meta_draft, replacing(stem + DATA) as data_draft:
        meta_draft.write_text(description.dumps(), encoding="utf-8")
        with open(data_draft, "wb") as file:
            for chunk in chunks:
                file.write(np.ascontiguousarray(chunk, "<c8").data)
    return Path(stem + META)
