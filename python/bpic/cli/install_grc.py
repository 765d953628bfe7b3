"""Makes the stock gnuradio-companion, grcc and their scripts work with this installation, for your account. It adds the
blocks' folder to your GNU Radio configuration, and one small package, gnuradio.bpic, to your own site-packages."""

import argparse
import os
import re
import shutil

from ..support.file_io import replacing
from ..support.folders import blocks_folder
from .stock_python import add_bridge, missing_folders, remove_bridge

_KEY = re.compile(r"(\s*local_blocks_path\s*=[ \t]*)([^#\r\n]*?)(\s*(?:#.*)?\s*)")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--undo", action="store_true", help="take both out again")


def edit(text: str, folder: str, add: bool, inherited: str = "") -> str:
    """`text` with `folder` in or out of the path. A new entry keeps what is `inherited` from the system's files."""
    lines, section, header = text.splitlines(keepends=True), "", None
    for index, line in enumerate(lines):
        if line.strip().startswith("["):
            section = line.split("#")[0].strip().lower()
            header = index if section == "[grc]" else header
        elif section == "[grc]" and (match := _KEY.fullmatch(line)):
            paths = [path for path in match[2].split(os.pathsep) if path]
            if (folder in paths) == add:
                return text
            paths = [*paths, folder] if add else [path for path in paths if path != folder]
            lines[index] = match[1] + os.pathsep.join(paths) + match[3] if paths else ""
            return re.sub(r"(?m)^\[grc\]\n\Z", "", "".join(lines))
    if not add:
        return text
    entry = f"local_blocks_path = {os.pathsep.join(filter(None, [inherited, folder]))}\n"
    if lines and not lines[-1].endswith("\n"):
        lines[-1] += "\n"
    if header is None:
        lines.append("[grc]\n" + entry)
    else:
        lines.insert(header + 1, entry)
    return "".join(lines)


def run(options: argparse.Namespace) -> int:
    from ..blocks.runtime.preferences import gr, user_folder

    path, folder = user_folder() / "config.conf", str(blocks_folder())
    if not options.undo:
        print(add_bridge(missing_folders(path.parent)))
    before = path.read_bytes().decode(errors="surrogateescape") if path.exists() else ""
    after = edit(before, folder, not options.undo, gr.prefs().get_string("grc", "local_blocks_path", ""))
    if after != before and not after and not path.is_symlink():
        path.unlink()
    elif after != before:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(after.encode(errors="surrogateescape"))
            if path.exists():
                shutil.copymode(path, draft)
    if options.undo:
        remove_bridge()
    print(f"{path} {'does not list' if options.undo else 'lists'} {folder}")
    return 0
