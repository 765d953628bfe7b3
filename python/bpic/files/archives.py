"""The files in a SigMF archive."""

import shutil
import tarfile
import tempfile
import zipfile
from pathlib import Path, PurePosixPath
from typing import IO

from ..support.file_io import writing
from .raw import Span

ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


def _is_stray(name: str) -> bool:
    """What archivers add by themselves, such as macOS's copies of each file's attributes."""
    return any(part == "__MACOSX" or part.startswith("._") for part in PurePosixPath(name).parts)


class Archive:
    """A plain tar is read in place; others are unpacked to a temporary folder, which lasts as long as this does."""

    def __init__(self, path: Path) -> None:
        self.members: dict[PurePosixPath, Span] = {}
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        if zipfile.is_zipfile(path) and not tarfile.is_tarfile(path):
            with zipfile.ZipFile(path) as archive:
                for entry in archive.infolist():
                    if not entry.is_dir():
                        self._unpack(entry.filename.replace("\\", "/"), entry.file_size, archive.open(entry))
            return
        with open(path, "rb") as file:
            is_plain = file.read(262)[257:] == b"ustar"
        with tarfile.open(path) as tar:
            for member in filter(tarfile.TarInfo.isfile, tar):
                if not is_plain:
                    self._unpack(member.name, member.size, tar.extractfile(member))
                elif not _is_stray(member.name):
                    self.members[PurePosixPath(member.name)] = Span(path, member.offset_data, member.size)

    def _unpack(self, name: str, size: int, source: IO[bytes] | None) -> None:
        if source is None or _is_stray(name):
            return
        if self._folder is None:
            self._folder = tempfile.TemporaryDirectory(prefix="bpic-")
        folder = Path(self._folder.name)
        if size > shutil.disk_usage(folder).free // 2:
            raise ValueError(f"{name} declares {size} bytes, too many to unpack in {folder.parent}")
        with writing(folder), open(target := folder / str(len(list(folder.iterdir()))), "wb") as file:
            shutil.copyfileobj(source, file)
        self.members[PurePosixPath(name)] = Span.whole(target)

    def find(self, name: PurePosixPath) -> tuple[PurePosixPath, Span]:
        """The file of that path, or else the only one of that name in any folder."""
        found = [name] if name in self.members else [other for other in self.members if other.name == name.name]
        if len(found) != 1:
            raise ValueError(f"the archive {'has several files named' if found else 'lacks'} {name.name}")
        return found[0], self.members[found[0]]
