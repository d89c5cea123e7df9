"""The file that ``--output`` names: a table, a workbook, a page, a saved fit or a plot."""

import io
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import panelcred as pc
from panelcred.cli.flags import flag_for
from panelcred.cli.parsing import Given, UsageError
from panelcred.core.errors import show, show_some
from panelcred.core.export.csv_file import csv_content
from panelcred.core.export.html.report import SUFFIXES as PAGES
from panelcred.core.export.saving import check_target, save
from panelcred.core.plotting import without_pyplot
from panelcred.core.summary import Summary
from panelcred.core.warning_filters import user_warnings

_TABLES, _PLOTS = (".csv", ".xlsx", *PAGES), (".png", ".svg", ".pdf")
_INPUTS = {"file": "the input", "model": "the model", "within_covariance": "an input"}


class Report(NamedTuple):
    """Findings in each of the forms that can be asked for. Predictions have no fit or plot."""

    summary: Summary
    to_excel: Callable[[Path], None]
    to_html: Callable[[Path], None]
    table: Callable[[], pd.DataFrame]
    plot: Callable[[], Any] = lambda: None
    fit: Any = None


def suffix_of(given: Given) -> str:
    return Path(given.get("output", "")).suffix.lower()


def plot_kind(given: Given) -> list[Any]:
    return [given["plot"]] if "plot" in given else []


def check_output(given: Given) -> Path | None:
    """Check the output before the work is done."""
    suffix = suffix_of(given)
    served = {"plot": _PLOTS, "segment": _PLOTS, "totals": (".csv",), "level": (".csv", *_PLOTS)}
    for setting, suffixes in served.items():
        if setting in given and suffix not in suffixes:
            endings = " or ".join(suffixes)
            raise UsageError(f"{flag_for(setting)} needs an --output that ends in {endings}.")
    if "at" in given and suffix in (*_PLOTS, ".json"):
        what = "A plot" if suffix in _PLOTS else "A saved fit"
        raise UsageError(f"{what} does not use --at. Leave it out, or write a table.")
    if "output" not in given:
        return None
    is_fit = given["command"] != "predict"
    target = check_target(given["output"], (*_TABLES, ".json", *_PLOTS) if is_fit else _TABLES)
    for setting, role in _INPUTS.items():
        with suppress(OSError):
            if setting in given and target.samefile(os.path.expanduser(given[setting])):  # noqa: PTH111
                raise UsageError(
                    f"--output {show(given['output'])} is {role}. Choose another name."
                )
    return target


def save_report(report: Report, target: Path) -> list[str]:
    """Write the file that the suffix asks for, and return any notes on the writing."""
    suffix = target.suffix.lower()
    if suffix == ".json":
        pc.save(report.fit, target)
        return []
    if suffix in (".xlsx", *PAGES):
        (report.to_excel if suffix == ".xlsx" else report.to_html)(target)
        return []
    if suffix in _PLOTS:
        content, notes = _picture(report, suffix)
    else:
        content, guarded = csv_content(report.table())
        note = f"An apostrophe keeps a spreadsheet from running these texts: {show_some(guarded)}."
        notes = [note] if guarded else []
    save(target, content)
    return notes


def _picture(report: Report, suffix: str) -> tuple[bytes, list[str]]:
    content = io.BytesIO()
    with without_pyplot(), user_warnings() as texts:
        report.plot().savefig(content, format=suffix[1:], dpi=150)
    return content.getvalue(), [f"The plot may be flawed: {text}" for text in texts[:1]]
