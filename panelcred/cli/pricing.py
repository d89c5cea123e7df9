"""The commands that fit a credibility model, a rating model or a tariff."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import panelcred as pc
from panelcred.cli.flags import flag_for
from panelcred.cli.parsing import Given, UsageError, number_or_word, source_of, taken_by
from panelcred.cli.saving import Report, plot_kind, suffix_of
from panelcred.core.contracts import write_findings
from panelcred.core.errors import PanelcredError, show
from panelcred.core.formulas.groupings import find_grouping
from panelcred.core.notes import without
from panelcred.core.summary import Summary, extended
from panelcred.io.cells import tidy_name

_ROWS = "The fit numbers the table's rows from 1, not counting the header or rows skipped."


def fit_credibility(given: Given) -> Report:
    settings, notes = taken_by(pc.Credibility, given), []
    if "within_covariance" in settings:
        matrix = pc.read_table(settings["within_covariance"])
        notes = [f"In the within covariance: {note}" for note in matrix.attrs["notes"]]
        settings["within_covariance"] = matrix.set_index(matrix.columns[0])
    return _fit_file(pc.Credibility(**settings), given, notes)


def fit_rating(given: Given) -> Report:
    return _fit_file(pc.RatingGLM(**taken_by(pc.RatingGLM, given) | _cap(given)), given, [])


def fit_tariff(given: Given) -> Report:
    from panelcred.core.formulas.parsing import parse_formula

    counts, costs = parse_formula(given["frequency"]), parse_formula(given["severity"])
    claims = given["frequency"].split("~")[0].strip()
    if not (claims.isidentifier() or (claims[0] == claims[-1] == "`" and claims.count("`") == 2)):
        raise UsageError(
            f"The response of FREQUENCY must be the column of claim counts, not {show(claims)}. "
            "Give the exposure with --exposure."
        )
    if "method" in given and not (counts.random or costs.random):
        raise UsageError("--method is for random terms, and neither formula has one. Leave it out.")
    of_counts: Given = {name: given[name] for name in ("exposure", "dispersion") if name in given}
    of_costs = {"exposure" if given["is_total"] else "weights": claims.strip("`"), **_cap(given)}
    for formula, settings in (counts, of_counts), (costs, of_costs):
        settings["method"] = given.get("method") if formula.random else None
    family = given.get("family", "poisson")
    model = pc.FrequencySeverity(
        frequency=pc.RatingGLM(given["frequency"], family=family, **of_counts),
        severity=pc.RatingGLM(given["severity"], family="gamma", **of_costs),
    )
    return _fit_file(model, given, [])


def _cap(given: Given) -> Given:
    columns = taken_by(pc.Cap, given)
    if columns and "cap" not in given:
        raise UsageError(f"{flag_for(next(iter(columns)))} needs --cap too.")
    return {"cap": pc.Cap(given["cap"], **columns)} if "cap" in given else {}


def _fit_file(model: Any, given: Given, notes: list[str]) -> Report:
    data = pc.read_table(source_of(given), **taken_by(pc.read_table, given))
    return fit_table(model, data, given, notes)


def fit_table(model: Any, data: pd.DataFrame, given: Given, notes: list[str]) -> Report:
    """Fit any pricing model to a table that was read from a file."""
    data.index += 1
    notes = [_ROWS, *data.attrs["notes"], *notes]
    if suffix_of(given) != ".json":  # a saved fit must itself say what the reader left out
        del data.attrs["notes"]
    names = {tidy_name(name): name for name in data}
    at = {names.get(tidy_name(name), tidy_name(name)): text for name, text in given.get("at", [])}
    if len(at) < len(given.get("at", [])):
        raise UsageError("--at names a column twice. Give each one value.")
    point = {name: _typed_like_column(data, name, text) for name, text in at.items()}
    try:
        fit = model.fit(data)
    except PanelcredError as error:
        if error.kind == "bad_rows":
            raise PanelcredError(f"{error} {_ROWS}", kind=error.kind) from error
        raise
    return _report(fit, given, {"at": point} if point else {}, notes)


def _report(fit: Any, given: Given, at: Given, notes: list[str]) -> Report:
    level = _grouping(fit, given["level"]) if "level" in given else None
    is_rated_level = level is not None and not hasattr(fit, "level")
    if level is not None and not is_rated_level:
        fit = fit.level(level)
    summary = fit.summary(**at)
    summary = replace(summary, notes=[*without(summary.notes, "left_out_of_file"), *notes])
    table, plot = fit.to_frame(**at), partial(fit.plot, *plot_kind(given))
    if is_rated_level:
        if given.get("plot", "credibility") != "credibility":
            raise UsageError(f"--plot {given['plot']} does not use --level. Leave it out.")
        table, plot = fit.credibility(level), partial(fit.plot, "credibility", level=level)

    def whole() -> Summary:
        return extended(summary, {"Results": table})

    def to_excel(path: Path) -> None:
        whole().to_excel(path)

    def to_html(path: Path) -> None:
        write_findings(
            fit, path, lambda page: whole() if at else replace(page, notes=summary.notes)
        )

    return Report(summary, to_excel, to_html, table.copy, plot, fit)


def _grouping(fit: Any, name: str) -> str:
    """Find a grouping, whose name has capitals if the model was made in Python."""
    if not (names := list(fit.between_variance)):
        raise UsageError("--level names a random term, and the formula has none. Leave it out.")
    return str(names[find_grouping(name, list(map(tidy_name, names)))])


def _typed_like_column(data: pd.DataFrame, name: str, text: str) -> object:
    """Read a value as its column's values were read."""
    column = data.get(name)
    if column is None:
        return text
    if column.dtype.kind not in "iuf":
        return next((value for value in column.unique() if str(value) == text), text)
    if isinstance(value := number_or_word(text), str):
        raise PanelcredError(f"Column {show(name)} holds numbers, but --at gives it {show(text)}.")
    return value
