"""Describe the public names, so that a release can be frozen and later code held to it.

At a release, ``python tests/support/public_api.py`` adds its names to the frozen ones.
"""

import argparse
import dataclasses
import inspect
import json
import re
from pathlib import Path
from pkgutil import resolve_name

from panelcred.cli.flags import build_parser

ROOT = Path(__file__).parents[2]
FROZEN = ROOT / "tests" / "reference" / "released_api.json"


def _reference():
    pages = sorted(ROOT.glob("docs/api/*.rst"))
    return "".join(page.read_text(encoding="utf-8") for page in pages)


def reference_entries():
    """List each path of the API reference, and whether its constructor is shown."""
    found = re.findall(r":: (panelcred[\w.]+)(\(\))?", _reference())
    return [(path, not bare) for path, bare in found]


def unlisted_members():
    """Give the members that the reference leaves out of a class, which are no promise."""
    found = re.findall(r":: (panelcred[\w.]+)\S*\n +:exclude-members: (.*)", _reference())
    return [(path, name) for path, names in found for name in names.split(", ")]


def arguments(function):
    """Spell a signature without its annotations, an argument to an item."""
    spelled = []
    for argument in inspect.signature(function).parameters.values():
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        spelled.append(f"{argument.kind.name.lower()} {argument.name}{default}")
    return spelled


def members(kind):
    """Give the arguments of each public method of a class, and None for each other member."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = {*dir(kind), *(field.name for field in fields)} - set(dir(BaseException))
    found = {name: getattr(kind, name, None) for name in sorted(names) if name[0] != "_"}
    return {
        name: arguments(member) if inspect.isfunction(member) or inspect.ismethod(member) else None
        for name, member in found.items()
    }


def describe(path, is_called):
    """Give the arguments and members of what a path names."""
    named = resolve_name(path)
    is_class = inspect.isclass(named)
    is_called = is_called and not (is_class and issubclass(named, Exception))
    return {
        "arguments": arguments(named) if is_called else None,
        "members": members(named) if is_class else {},
    }


def flags():
    """Give the choices of each flag of each command, or None where any value will do."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}": None if action.choices is None else list(action.choices)
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings
    }


def _lines(entries):
    return ",\n".join(f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in entries.items())


if __name__ == "__main__":
    old = json.loads(FROZEN.read_text()) if FROZEN.exists() else {"paths": {}, "flags": {}}
    paths = old["paths"] | {path: describe(path, called) for path, called in reference_entries()}
    for path, name in unlisted_members():
        if name not in old["paths"].get(path, {}).get("members", ()):
            del paths[path]["members"][name]
    named, flagged = _lines(paths), _lines(old["flags"] | flags())
    FROZEN.write_text(f'{{"paths": {{\n{named}\n}},\n"flags": {{\n{flagged}\n}}}}\n')
