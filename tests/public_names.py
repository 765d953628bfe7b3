"""Lists what is public: names with their arguments, command flags, and GRC blocks with their parameters."""

import argparse
import dataclasses
import importlib
import inspect

import yaml

PACKAGES = [
    "analysis", "blocks", "channel", "detection", "files", "inspection", "ofdm", "packets", "polar", "simd",
    "simulation",
]  # fmt: skip
# What the scheduler and the blocks' own base classes call. The manual offers none of it.
MACHINERY = {
    "air", "build", "deliver", "forecast", "is_busy", "open_outbox", "open_ports", "pad", "prepare", "process",
    "remaining", "restart", "run", "stop", "take",
}  # fmt: skip


def arguments(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    plain = (type(None), bool, int, float, str)
    return [
        ("*" if p.kind is p.KEYWORD_ONLY else "") + p.name + (f"={p.default!r}" if type(p.default) in plain else "")
        for p in parameters
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]


def names():
    found = {}
    for module in map(importlib.import_module, ["bpic", *(f"bpic.{name}" for name in PACKAGES)]):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            ours = getattr(thing, "__module__", "").startswith("bpic") and "simd" not in path
            found[path] = arguments(thing) if ours and callable(thing) else []
            if ours and inspect.isclass(thing):
                machinery = "blocks" in path
                for parent in (p for p in thing.__mro__ if p.__module__.startswith("bpic")):
                    for member, value in vars(parent).items():
                        hidden = machinery and (
                            member in MACHINERY or parent.__module__.endswith(("base", "block", "framed"))
                        )
                        field = dataclasses.is_dataclass(thing) and member in thing.__dataclass_fields__
                        if not (member.startswith("_") or hidden or field):
                            plain = inspect.isfunction(value) and not machinery
                            found[f"{path}.{member}"] = arguments(getattr(thing, member)) if plain else []
    return found


def flags():
    from bpic.cli import COMMANDS

    found = {}
    for name in COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"bpic.cli.{name.replace('-', '_')}").add_arguments(parser)
        found[name] = sorted(flag for action in parser._actions for flag in action.option_strings)
    return found


def grc_blocks(folder):
    files = [yaml.safe_load(path.read_text()) for path in sorted(folder.glob("*.block.yml"))]
    return {file["id"]: [parameter["id"] for parameter in file["parameters"]] for file in files}
