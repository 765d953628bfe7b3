"""Runs the docs' samples: `python` blocks, and the `$` lines of `console` blocks. Each page starts afresh."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

from bpic.cli import COMMANDS
from helpers import BPIC, ROOT

pytestmark = pytest.mark.system

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SAMPLE = re.compile(r"```(python|console)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if SAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_samples_run(page, command):
    Path("examples").symlink_to(ROOT / "examples")
    names = {}
    for kind, text in SAMPLE.findall(page.read_text()):
        if kind == "python":
            exec(text, names)
        for line in re.findall(r"(?m)^\$ (.*)", text.replace("\\\n", "")):
            if line.startswith("bpic "):
                status, _, err = command(*shlex.split(line)[1:])
                assert status == 0, f"{line}: {err}"
            else:
                subprocess.run(line.replace("| bpic", f"| {shlex.join(BPIC)}"), shell=True, check=True, timeout=200)


def test_links_resolve_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
        for target, anchor in re.findall(r"\]\(([^)#]*)#([^)]+)", page.read_text()):
            headings = re.findall(r"(?m)^#+ (.*)", (page.parent / (target or page.name)).read_text())
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], anchor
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
