"""argparse made strict, a short way to declare flags, and what was given for them."""

import argparse
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from itertools import takewhile
from typing import Any, NoReturn, TypeAlias

from panelcred.core.errors import PanelcredError, suggest
from panelcred.io.source import Source

# Only the flags that were typed, so that defaults are the library's.
Given: TypeAlias = dict[str, Any]


class UsageError(PanelcredError):
    """A command that is wrong whatever the file holds."""


class Parser(argparse.ArgumentParser):
    """A parser with no abbreviations and no defaults, whose errors are one line.

    `flags` lists those that :func:`section` and :func:`either` have added to it.
    """

    def __init__(self, **settings: Any) -> None:
        self.flags = ["-h", "--help"]
        super().__init__(allow_abbrev=False, argument_default=argparse.SUPPRESS, **settings)
        self.register("action", None, _Once)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        # In a command, report an unknown flag first: argparse would complain only that the
        # required flag for which it was a misspelling is lacking.
        if "--output" in self.flags:
            for word in takewhile(lambda word: word != "--", args):
                if word.startswith("--") and (flag := word.split("=")[0]) not in self.flags:
                    self.error(f"{flag} is not known.{suggest(flag, self.flags)}")
        return super().parse_known_args(args, namespace)

    def error(self, message: str) -> NoReturn:
        stop = "" if message.endswith((".", "?")) else "."
        raise UsageError(f"{message}{stop} See {self.prog} --help.")


class _Once(argparse.Action):
    """Store a value, and refuse a second, which would quietly replace it."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        if self.dest in namespace:
            parser.error(f"{flag} is given twice")
        setattr(namespace, self.dest, values)


def rate(text: str) -> float:
    """Read 0.05, or 5%."""
    return float(f"{text[:-1].strip()}e-2" if text.endswith("%") else text)


def number_or_word(text: str) -> float | str:
    for kind in (int, rate):
        with suppress(ValueError):
            return kind(text)
    return text


def period(text: str) -> int | str:
    """Keep a label as it is typed unless it is a whole number, since 07.2021 is a month."""
    return int(text) if text.removeprefix("-").isdecimal() else text


def section(parser: Parser, title: str, about: str | None = None) -> Callable[..., None]:
    """Start a section of the help, and return a function that adds a flag to it.

    A flag's `takes` is a placeholder, or its choices, or None if it takes no value.
    """
    group = parser.add_argument_group(title, about)

    def add(flag: str, takes: Any, meaning: str, read: Any = str, **more: Any) -> None:
        if takes is None:
            more = {"action": "store_const", "const": True, **more}
        elif isinstance(takes, str):
            names = tuple(takes.split())
            more |= {"metavar": names, "nargs": len(names)} if names[1:] else {"metavar": takes}
        else:
            more["choices"] = takes
        if takes is not None:
            more["type"] = read
        if meaning.startswith("*"):
            more["action"] = "append"
        group.add_argument(*flag.split(), help=meaning, **more)
        parser.flags += flag.split()

    return add


def either(
    parser: Parser, title: str, setting: str, meanings: dict[str, str], *, required: bool = False
) -> None:
    """Add a section of two flags that exclude each other: one for True, and one for False."""
    group = parser.add_argument_group(title).add_mutually_exclusive_group(required=required)
    for flag, action in zip(meanings, ("store_true", "store_false"), strict=True):
        group.add_argument(flag, dest=setting, action=action, help=meanings[flag])
    parser.flags += meanings


def taken_by(function: Callable[..., Any], given: Given) -> Given:
    return {name: given[name] for name in inspect.signature(function).parameters if name in given}


def source_of(given: Given) -> Source:
    return getattr(sys.stdin, "buffer", sys.stdin) if given["file"] == "-" else str(given["file"])
