"""Settings and methods as the command line spells them, for the library's messages."""

import shlex
from collections.abc import Mapping

from panelcred.cli.flags import METHODS, SEPARATION_KINDS, flag_for, flags_of
from panelcred.core.spelling import Spelling

PHRASES = {
    "add_exposure": "Name its column with --exposure",
    "cap_claims": "--cap-claims COLUMN",
    "cap_excess": "--cap-excess COLUMN.",
    "fit_check": "--plot fit",
    "index_plot": "--plot index",
    "paid_tail": "--paid-tail 1.05.",
    "pasted_text": " Give - to read standard input.",
    "notes_table": "The workbook (--output FILE.xlsx)",
    "or_with_exposure": "",
    "or_earned": "",
    "use_earned": "",
    "predict": "panelcred predict",
    "quote_at": "Use --at",
    "real_result": ". Use --method mack",
    "see_reasons": "The summary says why",
    "set_of_sheets": "put them in one table, or read them in Python.",
    "shrinkage_plot": "--plot shrinkage",
}
_SWITCHES: dict[str, dict[bool | None, str]] = {
    "force_tail": {True: "--force-tail"},
    "cumulative": {True: "--cumulative", False: "--incremental"},
    "dayfirst": {True: "--day-first", False: "--month-first"},
    "damp": {False: "--no-damp", True: "Leaving out --no-damp"},
    "outcome": {True: "--outcome"},
    "per_unit": {True: "--per-unit"},
    "settlement": {None: "--settlement none"},
    "together": {True: "--together"},
    "trusted": {True: "--trusted"},
    "drift": {True: "--drift"},
    "robust": {True: "--robust"},
    "keep_totals": {True: "--keep-totals"},
    "restate_exposure": {False: "--no-restate-exposure"},
    "transpose": {True: "--transpose", False: "--no-transpose"},
}
# A tariff's severity model takes the column of claim counts as one of these.
_CLAIMS_AS = {"exposure": "--total-cost", "weights": "--average-cost"}
_METHOD_NAMES = {method: name for name, method in METHODS.items()}


class FlagSpelling(Spelling):
    """The flags of one command. A setting that has no flag is marked as Python's.

    `renamed` gives the flag of a setting in this run alone, or None if it has none.
    """

    def __init__(self, command: str, **renamed: str | None) -> None:
        self._command, self._renamed = command, renamed
        self._flags = flags_of(command)

    def setting(self, name: str) -> str:
        return self._flag(name) or name

    def keyword(self, name: str) -> str:
        return self._flag(name) or f"{super().keyword(name)} (in Python)"

    def argument(self, name: str, value: object) -> str:
        if self._command == "tariff" and name in _CLAIMS_AS:
            return _CLAIMS_AS[name]
        if flag := self._flag(name):
            if name == "kind" and isinstance(value, str) and value in SEPARATION_KINDS:
                return f"--kind {value}"
            if isinstance(value, bool | None) and value in _SWITCHES.get(name, {}):
                return _SWITCHES[name][value]
            if not isinstance(value, bool | None) and (items := _items(value)):
                return " ".join(_with_value(flag, item) for item in items)
        return f"{super().argument(name, value)} (in Python)"

    def method(self, name: str) -> str:
        has_flag = self._command == "reserve" and name in _METHOD_NAMES
        return f"--method {_METHOD_NAMES[name]}" if has_flag else name

    def phrase(self, key: str, text: str) -> str:
        return PHRASES.get(key, text)

    def _flag(self, name: str) -> str | None:
        if name in self._renamed:
            return self._renamed[name]
        # Both a plot and the separation method have a `kind`. Messages mostly mean the plot's.
        flag = "--plot" if name == "kind" else flag_for(name)
        return flag if name.isidentifier() and flag.split()[0] in self._flags else None


def _items(value: object) -> list[object]:
    """Split a setting's value into those of its repeated flag."""
    if isinstance(value, Mapping):
        return list(value.items())
    return list(value) if isinstance(value, list | tuple) else [value]


def _with_value(flag: str, item: object) -> str:
    if isinstance(item, tuple):  # as in --drop 2021 12
        return " ".join([flag, *map(_quoted, item)])
    return f"{flag}{'=' if str(item).startswith('-') else ' '}{_quoted(item)}"


def _quoted(value: object) -> str:
    """Quote what a shell would split, or a reader would take for punctuation."""
    word = str(value)
    return f"'{word}'" if word in (".", ",") else shlex.quote(word)
