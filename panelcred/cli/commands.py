"""The two commands. `given` holds only the flags that were typed, so defaults are the library's."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import MISSING, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import panelcred as pc
from panelcred.cli.flags import METHODS, flag_for
from panelcred.cli.parsing import UsageError, number_or_word
from panelcred.core.errors import PanelcredError, show, show_some
from panelcred.core.summary import Summary, extended
from panelcred.io.cells import tidy_name
from panelcred.io.source import Source

_MAY_USE_EXPOSURE = ("clark", "credible-reserve", "glm", "mixed-reserve", "separation")
_OUTSIDE_THE_FIT = ("command", "file", "method", "output", "plot", "segment", "totals")
_ROWS = "The fit numbers the table's rows from 1, not counting the header or rows skipped."


class Report(NamedTuple):
    """A fit in each of the forms that can be asked for."""

    summary: Summary
    to_excel: Callable[[Path], None]
    table: Callable[[], pd.DataFrame]
    plot: Callable[[], Any]


def _source(given: dict[str, Any]) -> Source:
    return getattr(sys.stdin, "buffer", sys.stdin) if given["file"] == "-" else str(given["file"])


def fit_credibility(given: dict[str, Any]) -> Report:
    settings, matrix_notes = _taken_by(pc.Credibility, given), []
    if "within_covariance" in settings:
        matrix = pc.read_table(settings["within_covariance"])
        matrix_notes = [f"In the within covariance: {note}" for note in matrix.attrs["notes"]]
        settings["within_covariance"] = matrix.set_index(matrix.columns[0])
    model = pc.Credibility(**settings)
    data = pc.read_table(_source(given), **_taken_by(pc.read_table, given))
    data.index += 1
    file_notes = data.attrs.pop("notes")  # they are added below, so keep the fit from adding any
    at = {
        tidy_name(name): _typed_like_column(data, name, value)
        for name, value in given.get("at", [])
    }
    if len(at) < len(given.get("at", [])):
        raise UsageError("--at names a column twice. Give each one value.")
    try:
        fit = model.fit(data)
    except PanelcredError as error:
        if error.kind == "bad_rows":
            raise PanelcredError(f"{error} {_ROWS}", kind=error.kind) from error
        raise
    if "level" in given:
        fit = fit.level(given["level"])
    summary, table = fit.summary(at=at or None), fit.to_frame(at=at or None)
    summary = replace(summary, notes=[*summary.notes, _ROWS, *file_notes, *matrix_notes])

    def to_excel(path: Path) -> None:
        extended(summary, {"Results": table}).to_excel(path)

    return Report(summary, to_excel, table.copy, partial(fit.plot, *_plot_kind(given)))


def _typed_like_column(data: pd.DataFrame, name: str, text: str) -> object:
    """Read a value as its column's values were read."""
    column = data.get(tidy_name(name))
    if column is None:
        return text
    if column.dtype.kind not in "iuf":
        return next((value for value in column.unique() if str(value) == text), text)
    if isinstance(value := number_or_word(text), str):
        raise PanelcredError(f"Column {show(name)} holds numbers, but --at gives it {show(text)}.")
    return value


def fit_reserve(given: dict[str, Any]) -> Report:
    model = _reserving_model(given)
    triangle = pc.read_triangle(_source(given), **_taken_by(pc.read_triangle, given))
    fit = model.fit(triangle)

    def plot() -> Any:
        return fit.plot(*_plot_kind(given), segment=_segment(fit.totals.index, given))

    table = fit.totals.copy if "totals" in given else fit.to_frame
    return Report(fit.summary(), fit.to_excel, table, plot)


def _reserving_model(given: dict[str, Any]) -> Any:
    name = given["method"]
    method, takes = getattr(pc, METHODS[name]), _settings_of(name)
    is_adjusted = "past_inflation" in given and name != "separation"
    if is_adjusted:
        takes |= {"past_inflation", "future_inflation", "restate_exposure"}
    _refuse_unused_flags(given, takes)
    needed = [setting.name for setting in fields(method) if setting.default is MISSING]
    if lacking := [setting for setting in needed if setting not in given]:
        raise UsageError(f"--method {name} needs {flag_for(lacking[0])}.")
    if is_adjusted and "future_inflation" not in given:
        raise UsageError("--past-inflation needs --future-inflation too.")
    if "factors" in given:
        if len(factors := dict(given["factors"])) < len(given["factors"]):
            raise UsageError("--factor names a development twice. Give each one factor.")
        given = {**given, "factors": factors}
    settings = _taken_by(method, given)
    selection = _taken_by(pc.ChainLadder, given)
    if "tail" not in given:
        selection.pop("tail_decay", None)  # an expected loss ratio has a tail of its own
    if _has_pattern(method) and selection:
        settings["pattern"] = pc.ChainLadder(**selection)
    if not is_adjusted:
        return method(**settings)
    adjustment = _taken_by(pc.InflationAdjusted, given) | {"method": method(**settings)}
    return pc.InflationAdjusted(**adjustment)


def _refuse_unused_flags(given: dict[str, Any], takes: set[str]) -> None:
    name = given["method"]
    # Finding a setting's users imports every method, so skip the flags that are no method's.
    general = {*_taken_by(pc.read_triangle, given), *_OUTSIDE_THE_FIT} - {"exposure"}
    for setting in given:
        if setting in takes or setting in general:
            continue
        users = [method for method in METHODS if setting in _settings_of(method)]
        if users or setting in ("past_inflation", "restate_exposure"):
            others = ", ".join(users) if users else "other methods"
            if setting in ("future_inflation", "restate_exposure"):
                others = f"{others} or --past-inflation" if users else "--past-inflation"
            raise UsageError(
                f"--method {name} does not use {flag_for(setting)}, which goes with {others}."
            )
    if "tail_years" in given and not isinstance(given.get("tail"), str):
        raise UsageError("--tail-years needs a curve to carry. Add --tail exponential.")
    if name == "glm" and "exposure" in given and "offset" not in given:
        raise UsageError("--method glm uses --exposure only with --offset exposure.")
    if name == "clark" and "exposure" in given and given.get("form") != "cape_cod":
        raise UsageError("--method clark uses --exposure only with --form cape_cod.")
    if "restate_exposure" in given and "exposure" not in takes:
        raise UsageError(f"--method {name} has no exposure. Leave out --no-restate-exposure.")


def _settings_of(name: str) -> set[str]:
    method = getattr(pc, METHODS[name])
    settings = {setting.name for setting in fields(method)}
    if _has_pattern(method):
        settings |= _settings_of("chain-ladder")
    if method.needs_exposure or name in _MAY_USE_EXPOSURE:
        settings.add("exposure")
    return settings


def _has_pattern(method: Any) -> bool:
    return "pattern" in inspect.signature(method).parameters


def _taken_by(function: Callable[..., Any], given: dict[str, Any]) -> dict[str, Any]:
    return {name: given[name] for name in inspect.signature(function).parameters if name in given}


def _plot_kind(given: dict[str, Any]) -> list[Any]:
    return [given["plot"]] if "plot" in given else []


def _segment(segments: pd.Index, given: dict[str, Any]) -> object:
    if "segment" not in given:
        return None
    for label in segments:
        if list(map(str, label if isinstance(label, tuple) else [label])) == given["segment"]:
            return label
    raise PanelcredError(
        f"There is no segment {show_some(given['segment'])}. Give --segment once for each --by, "
        f"in the same order. The first segment is {show(segments[0])}."
    )
