"""I/Q recordings of every kind that is read, as one stream of samples. All but files of arrays are streamed."""

import os
import re
import weakref
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from ..support import checks
from ..support.file_io import PathLike, reading
from . import kraken, meta_sink, sigmf_meta, wav
from .archives import ARCHIVES, Archive
from .arrangement import FilePart, in_time, side_by_side_parts
from .array_file import ArrayFile
from .pipes import Pipe, Piped, Pipes
from .raw import InMemory, SampleFormat, Span, Stored, spare_note
from .sample_arrays import read_samples
from .sdrangel import read_sdriq
from .sigmf_meta import COLLECTION, DATA, META, OUR_KEYS
from .signatures import HEAD_BYTES, is_array_file, refuse_other_containers
from .sounder import SounderFile, is_sounder_file

_CHUNK_VALUES = 1 << 19
_LISTED = 16  # files in a note
Finder = Callable[[PurePosixPath], tuple[PurePosixPath, Span]]


def _in_natural_order(name: PurePosixPath) -> list[int | str]:
    """So that "rx2" comes before "rx10"."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", str(name)))]


class Recording:
    """Samples of N antennas.

    Args:
        paths: a SigMF recording, collection or archive; a WAV, KrakenSDR or File Meta Sink file; a file of arrays; a
            pipe, or "-" for standard input. Several are set side by side, unless they follow each other in time.
        channels, datatype: for raw files, and for recordings that do not state them. Raw files default to one
            channel of `cf32_le`, as a File Sink writes.
        variable: the samples' name in a file of arrays, if that is not clear.
        axes: likewise its axes, such as "bns" for buffers, antennas and samples.
        antennas: of the whole, if that is known. Files that each have so many follow each other.

    Attributes:
        antennas, samples: the shape of the whole. A pipe has 0 samples, since its length is not known.
        metadata: the first recording's global table.
        notes: each choice made in reading.
        files: all that it is read from.
    """

    def __init__(
        self,
        paths: PathLike | Sequence[PathLike],
        channels: int | None = None,
        datatype: str | None = None,
        variable: str | None = None,
        axes: str | None = None,
        antennas: int | None = None,
    ) -> None:
        self._channels, self._datatype, self._variable, self._axes = channels, datatype, variable, axes
        self._pieces: list[FilePart] = []
        self._kraken_files: list[Path] = []
        self._may_be_a_series = False
        self.files: list[Path] = []
        self._archives: list[Archive] = []
        self.metadata: dict[str, Any] = {}
        self.notes: list[str] = []
        names = list(map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths))
        self._pipes = Pipes()
        weakref.finalize(self, self._pipes.close)
        # All are opened before any is read, since a recorder may open them in any order.
        pipes = {path: self._pipes.open(path) for path in dict.fromkeys(names) if str(path) == "-" or path.is_fifo()}
        for path in names:
            if path in pipes:
                if names.count(path) > 1:
                    raise ValueError(f"{pipes[path].name} is named twice, but a pipe can be read only once")
                self._open_pipe(pipes[path])
                continue
            if path.suffix == DATA and path.with_suffix(META).exists():
                path = path.with_suffix(META)
            elif not path.exists() and Path(f"{path}{META}").exists():
                path = Path(f"{path}{META}")
            with reading(path, "recording"):
                self._open(path)
        if self._kraken_files:
            frames = kraken.KrakenFiles(self._kraken_files, self.notes)
            self._add_described(FilePart(self._kraken_files[0].name, frames, frames.sample_rate))
        self._note_sample_rate()
        self.parts = side_by_side_parts(self._in_time(antennas or (channels if len(names) == 1 else None)))
        self.antennas = checks.integer(
            "the number of channels", sum(p.channels for p in self.parts), 1, checks.MAX_ANTENNAS
        )
        self.is_pipe = bool(pipes)
        lengths = [0 if self.is_pipe else part.samples or 0 for part in self.parts]
        self.samples = min(lengths)
        self.uneven = max(lengths) - self.samples  #: samples by which the longest channel is cut

    @property
    def is_waiting(self) -> bool:
        """Whether all that has come through some pipe has been read."""
        return not all(pipe.has_data for pipe in self._pipes.members)

    @property
    def damage(self) -> list[str]:
        """What checksums have shown of the files that have been read to their ends."""
        spans = [span for piece in self._pieces if isinstance(piece.part, Stored) for span in piece.part.spans]
        return list(dict.fromkeys(span.checksum.damage for span in spans if span.checksum and span.checksum.damage))

    def _note_sample_rate(self) -> None:
        rates = {piece.sample_rate: piece.name for piece in reversed(self._pieces) if piece.sample_rate}
        if len(rates) > 1:
            stated = ", ".join(f"{name} has {rate:g} Hz" for rate, name in reversed(rates.items()))
            raise ValueError(f"the sample rates disagree: {stated}")
        for rate in rates:
            self.metadata.setdefault("core:sample_rate", rate)

    def _in_time(self, antennas: int | None) -> list[list[FilePart]]:
        pieces, first = self._pieces, self._pieces[0].part
        if len(pieces) > 1 and antennas is None:
            link = checks.field("the metadata", self.metadata, "bpic:burst", dict, {}).get("link")
            antennas = link.get("antennas") if isinstance(link, dict) else None
        if antennas is None and self._may_be_a_series and first.channels > 1:
            antennas = first.channels
        steps = in_time(pieces, antennas, self.notes)
        if len(steps) > 1:
            self.metadata.pop("bpic:payload_bytes", None)
        if len(steps) > 1 or self._may_be_a_series:
            how = "one after another" if len(steps) > 1 else "side by side, as antennas"
            names = [PurePosixPath(piece.name).stem for step in steps for piece in step]
            self.notes.append(
                f"the recordings are read {how}: {', '.join(names[:_LISTED])}{', ...' * (len(names) > _LISTED)}"
            )
        return steps

    def _whole(self, path: Path) -> Span:
        self.files.append(path)
        return Span.whole(path)

    def _raw_format(self) -> SampleFormat:
        return SampleFormat(self._datatype or "cf32_le", self._channels or 1)

    def _open(self, path: Path) -> None:
        whole = self._whole(path)
        with open(path, "rb") as file:
            head = file.read(HEAD_BYTES)
        if path.name.lower().endswith(ARCHIVES):
            self._open_archive(path)
        elif path.suffix in (META, COLLECTION):
            self._add_sigmf(PurePosixPath(path.name), lambda name: (name, self._whole(path.parent / name)))
        elif is_array_file(head):
            self._open_arrays(path)
        elif wav.is_wav(head):
            self._add_described(wav.read_wav(path, self.notes))
        elif head.startswith(kraken.SYNC_WORD):
            self._kraken_files.append(path)
        elif piece := read_sdriq(path, head):
            self._add_described(piece)
        elif piece := meta_sink.read_meta_sink(path, self.notes):
            self.files.append(Path(f"{path}.hdr"))
            self._add_described(piece)
        else:
            refuse_other_containers(path, head)
            rows = self._raw_format()
            if spare := whole.size % rows.row:
                self.notes.append(spare_note(path, spare, rows))
            self._pieces.append(FilePart(path.name, Stored([whole], rows)))

    def _open_pipe(self, pipe: Pipe) -> None:
        head = pipe.peek(HEAD_BYTES)
        if wav.is_wav(head):
            header = wav.read_header(pipe)
            samples = Piped(pipe, header.rows, self.notes, header.size_in_pipe)
            self._add_described(FilePart(pipe.name, samples, header.sample_rate))
        elif head.startswith(kraken.SYNC_WORD):
            frames = kraken.KrakenPipe(pipe, self.notes)
            self._add_described(FilePart(pipe.name, frames, frames.sample_rate))
        elif is_array_file(head) or meta_sink.parse_header(head):
            raise ValueError(
                f"{pipe.name}: brings a file of arrays or of a File Meta Sink, which must be read from disk"
            )
        else:
            refuse_other_containers(pipe.name, head)
            self._pieces.append(FilePart(pipe.name, Piped(pipe, self._raw_format(), self.notes)))

    def _add_described(self, piece: FilePart) -> None:
        """From a container that has a header."""
        if self._datatype:
            self.notes.append(f"{piece.name}: states its own datatype, so {self._datatype} is not used")
        self._pieces.append(piece)

    def _open_arrays(self, path: Path) -> None:
        if is_sounder_file(path):
            slots = SounderFile(path, self._variable, self.notes)
            self._add_described(FilePart(path.name, slots, slots.sample_rate))
        else:
            file = ArrayFile(path, self.notes)
            self._pieces.append(
                FilePart(path.name, InMemory(read_samples(file, self._channels, self._variable, self._axes)))
            )

    def _open_archive(self, path: Path) -> None:
        archive = Archive(path)
        self._archives.append(archive)
        collections = [name for name in archive.members if name.suffix == COLLECTION]
        recordings = [name for name in archive.members if name.suffix == META]
        if len(collections) > 1 or not recordings:
            got = list(map(str, collections)) or "none"
            raise ValueError(f"an archive must hold recordings and at most one collection, got {got}")
        for name in collections or sorted(recordings, key=_in_natural_order):
            self._add_sigmf(name, archive.find)
        self._may_be_a_series = not collections and len(recordings) > 1

    def _add_sigmf(self, wanted: PurePosixPath, find: Finder) -> None:
        """A recording or a collection, in a folder or in an archive."""
        name, span = find(wanted)
        if name.suffix == COLLECTION:
            collection = sigmf_meta.read_table(span, "collection")["collection"]
            self.metadata |= {key: collection[key] for key in OUR_KEYS if key in collection}
            for stream in sigmf_meta.stream_names(collection):
                self._add_sigmf(name.parent / stream, find)
            return
        table = sigmf_meta.read_table(span, "global")
        info = table["global"]
        sigmf_meta.check_keys(info)
        _, data = find(name.with_name(checks.field("its metadata", info, "core:dataset", str, "") or name.stem + DATA))
        rows = sigmf_meta.sample_format(name.name, info, self._channels or 1, self._datatype, self.notes)
        samples, rate = (
            Stored(sigmf_meta.sample_spans(name.name, data, table, rows), rows),
            info.get("core:sample_rate"),
        )
        self.metadata = sigmf_meta.tuning(table) | info | self.metadata
        rate = rate if isinstance(rate, int | float) else None
        self._pieces.append(
            FilePart(name.name, samples, rate, sigmf_meta.first_sample(table), sigmf_meta.start_time(table))
        )

    def chunks(self, first: int = 0, rows: int = 0) -> Iterator[np.ndarray]:
        """The samples from number `first` on, as arrays [T, N] of up to so many `rows`. Integers are scaled to ±1."""
        step = rows or max(_CHUNK_VALUES // self.antennas, 1)
        sources = [part.chunks(step, first) for part in self.parts]
        yield from sources[0] if len(sources) == 1 else side_by_side(sources)


def side_by_side(sources: list[Iterator[np.ndarray]]) -> Iterator[np.ndarray]:
    """Until the shortest ends. Their chunks may differ in length."""
    unused = [np.empty((0, 0))] * len(sources)
    while True:
        for index, source in enumerate(sources):
            if not len(unused[index]):
                unused[index] = next(source, unused[index])
        count = min(map(len, unused))
        if not count:
            return
        yield np.concatenate([chunk[:count] for chunk in unused], axis=1)
        unused = [chunk[count:] for chunk in unused]
