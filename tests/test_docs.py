"""Runs the docs' samples: `python` blocks, and the `$ bpic` lines of `console` blocks."""

import re
import shlex
from pathlib import Path

import pytest

from bpic.cli import COMMANDS
from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SAMPLE = re.compile(r"```(python|console)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if SAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_samples_run(page, command):
    Path("payload.bin").write_bytes(bytes(range(256)) * 20)
    Path("examples").symlink_to(ROOT / "examples")
    names = {}
    for kind, text in SAMPLE.findall(page.read_text()):
        if kind == "python":
            exec(text, names)
        for line in re.findall(r"(?m)^\$ bpic (.*)", text.replace("\\\n", "")):
            status, _, err = command(*shlex.split(line))
            assert status == 0, f"{line}: {err}"


def test_links_resolve_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`([a-z_/]+(?:\.py|/))`", (ROOT / "docs/architecture.md").read_text())
    assert len(named) > 60
    for name in named:
        assert (ROOT / name).exists() or any((ROOT / "python/bpic").rglob(name.rstrip("/"))), name


def test_every_block_and_command_is_documented():
    blocks, commands = ((ROOT / f"docs/{name}.md").read_text() for name in ("blocks", "command-line"))
    assert all(f"`{path.name[5:-10]}" in blocks for path in (ROOT / "grc").glob("*.yml"))
    assert all(f"`bpic {name}" in commands for name in COMMANDS)
