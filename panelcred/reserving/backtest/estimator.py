"""Fits reserving methods as at earlier valuations, and sets them beside what was paid later."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from panelcred.core import limits
from panelcred.core.arrays import Bools, Floats
from panelcred.core.columns import as_names
from panelcred.core.contracts import settings_of
from panelcred.core.errors import PanelcredError, check_number, show
from panelcred.core.notes import Note
from panelcred.core.progress import Progress, watched
from panelcred.core.scoring import name_methods
from panelcred.reserving.backtest.result import CURVE_LEVELS, Backtest
from panelcred.reserving.base.method import ReserveEstimator, as_set
from panelcred.reserving.base.outcomes import later_payments
from panelcred.reserving.base.projection import as_triangle
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.base.sense.checks import FINDINGS
from panelcred.reserving.patterns.pattern import Pattern, shares_of
from panelcred.reserving.review.overrides import Override, refuse_undated
from panelcred.triangle.triangle import Triangle
from panelcred.triangle.triangle_set import TriangleSet

Method = ReserveEstimator | tuple[str, ReserveEstimator]
_LONG = 40  # characters of a method's description


class _Entry(NamedTuple):
    """An estimator, and whether it is given the whole set rather than the paid triangle."""

    estimator: ReserveEstimator
    gets_set: bool


@watched
def backtest(
    estimators: Mapping[str, Method] | Sequence[ReserveEstimator] | ReserveEstimator,
    data: Triangle | TriangleSet,
    *,
    as_at: Any,
    pool: Hashable | Sequence[Hashable] | None = None,
    interval: float = 0.9,
    progress: bool = True,
) -> Backtest:
    """Score reserving methods on what happened after one or more past valuations.

    Each method is fitted to ``data.as_at(valuation)``, and sees nothing later. A segment's outcome
    is what its origins then paid, as far as the book knows it, up to the last age that had been
    seen at the valuation. The estimate is for the same cells.

    Parameters
    ----------
    estimators : mapping of str to estimator, or a list of them, or one
        Names are shown as text. Errors are also given relative to the first's. In a mapping,
        ``("paid", estimator)`` gives a method the paid triangle alone, though it takes a set.
    data : Triangle or TriangleSet
        A triangle or a book, with the later cells. A set is scored on ``paid``, which is also what
        a method for one triangle is fitted to. A method on incurred does not say when its reserve
        is paid, so test it inside a :class:`Review`, or on the incurred triangle alone.
    as_at : a valuation or a list of them
    pool : column name or list of them, optional
        The `by` columns within which to score as well. By default, the first of several.
    interval : float
        The probability of the central interval that is scored.
    progress : bool
        Whether a long run shows a progress bar.

    Examples
    --------
    >>> import panelcred as pc
    >>> triangle = pc.datasets.load("taylor_ashe")
    >>> test = pc.backtest({"Mack": pc.Mack()}, triangle, as_at=2008)
    >>> test.to_frame()[["actual", "estimate", "lower", "upper"]].round()
                               actual   estimate      lower      upper
    method valuation
    Mack   2008      total  8787080.0  7493005.0  5306673.0  9679337.0
    """
    is_set = isinstance(data, TriangleSet)
    named = _read_estimators(estimators, is_set=is_set)
    book = as_triangle(as_set(data, ["paid"], "backtest")["paid"] if is_set else data)
    check_number("interval", interval, above=0, below=1)
    segments = book.arrays.axes.segments
    by = as_names(
        pool if pool is not None or segments is None or segments.nlevels == 1 else segments.names[0]
    )
    book.arrays.axes.group_segments(by)
    if taken := [name for name in book.segments.names if name in ("method", "valuation")]:
        raise PanelcredError(
            f"The book has a by column called {show(taken[0])}, a name that the backtest's tables "
            "need for a level of their own. Rename the column, and build the book again."
        )
    valuations = list(as_at) if pd.api.types.is_list_like(as_at) else [as_at]
    limits.refuse_over(
        limits.BACKTEST_FORECASTS,
        forecasts := book.shape[0] * len(named) * len(valuations),
        f"{forecasts:,} forecasts, one for each segment, method and valuation,",
        "Test fewer of them at a time.",
    )
    cuts = _by_label(book, valuations)
    levels = np.r_[(1 - interval) / 2, (1 + interval) / 2, CURVE_LEVELS]
    tables, curves, still_open = {}, [], []
    with Progress("Backtest", len(named) * len(cuts), enabled=progress) as bar:
        for valuation, given in cuts.items():
            known = data.as_at(given)
            cut = known["paid"] if isinstance(known, TriangleSet) else known
            window, actual = later_payments(cut, book, np.full(cut.shape[0], cut.shape[2]))
            if isinstance(data, TriangleSet) and "incurred" in data:
                still_open.append((_case_at_end(data, window), float(np.nansum(actual))))
            exposure = (
                np.full(cut.shape[:2], np.nan)
                if cut.arrays.exposure is None
                else cut.arrays.exposure
            )
            for name, (estimator, gets_set) in named.items():
                fit = _fit(name, estimator, known if gets_set else cut, cut)
                estimate, quantiles, reasons = _forecast(fit, cut, window, levels)
                quantiles[np.isnan(actual)] = np.nan
                columns = {
                    "exposure": np.where(cut.arrays.latest_at >= 0, exposure, 0.0).sum(axis=1),
                    "actual": actual,
                    "estimate": np.where(np.isnan(actual), np.nan, estimate),
                    "lower": quantiles[:, 0],
                    "upper": quantiles[:, 1],
                    "reason": np.where(np.isnan(actual), "Nothing later is known.", reasons),
                    "checks": np.array(_findings(fit), dtype=object),
                }
                tables[name, valuation] = cut.arrays.axes.by_segment(columns)
                curves.append((name, actual[:, None], quantiles[:, 2:]))
                bar.advance()
    if all(table["actual"].isna().all() for table in tables.values()):
        raise PanelcredError(
            f"Nothing is known of what was paid after {show(as_at)}, at the ages seen by then. "
            "Give a valuation between the book's second and its last but one."
        )
    table = pd.concat(
        {key: tables[key] for name in named for key in tables if key[0] == name},
        names=["method", "valuation"],
    )
    below = np.vstack(
        [
            (actual < q) + (actual == q) / 2
            for name in named
            for owner, actual, q in curves
            if owner == name
        ]
    )
    notes = _notes_on_case(still_open) if any(one.gets_set for one in named.values()) else ()
    return Backtest(interval, table, below, tuple(by), _describe(named, is_set=is_set), notes)


def _describe(named: Mapping[str, _Entry], *, is_set: bool) -> dict[str, str]:
    """Give each method's settings. A long method within another is shown there by its name."""
    whole = {name: repr(entry.estimator) for name, entry in named.items()}
    described = {}
    for name, text in whole.items():
        short = text
        for other, inner in sorted(whole.items(), key=lambda item: -len(item[1])):
            if _LONG < len(inner) < len(text):
                short = short.replace(inner, f"<method {show(other)}>")
        described[name] = short + ", on paid" * (is_set and not named[name].gets_set)
    return described


def _case_at_end(claims: TriangleSet, window: Bools) -> float:
    """Sum the case reserves in the last scored cell of each origin."""
    _, origins, devs = window.shape
    case = (claims["incurred"] - claims["paid"]).arrays.cumulative[:, :origins, : devs - 1]
    return float(np.nansum(case[window[..., :-1] & ~window[..., 1:]]))


def _notes_on_case(still_open: list[tuple[float, float]]) -> tuple[str, ...]:
    """Say how much was left to pay. Each valuation gives its case reserves and its outcome."""
    case, outcome = np.reshape(still_open, (-1, 2)).sum(axis=0)
    if not case > 0.01 * outcome > 0:
        return ()
    text = (
        f"Outcomes are payments. Where they end, incurred was still above paid by "
        f"{case / outcome:.0%} of them. A method that reserves for that but pays it too soon, as a "
        "review with no paid tail does, shows it as bias."
    )
    return (Note(text, kind="still_open"),)


def _read_estimators(estimators: Any, *, is_set: bool) -> dict[str, _Entry]:
    if _is_pair(estimators):
        estimators = {estimators[0]: estimators}
    entries = {}
    for name, given in (name_methods(estimators) or {"": None}).items():
        basis, estimator = given if _is_pair(given) else (None, given)
        if not isinstance(estimator, ReserveEstimator):
            raise PanelcredError(
                "backtest takes reserving estimators that are not yet fitted, as in "
                "{'Mack': pc.Mack(), 'Credible': pc.CredibleReserve()}."
            )
        if basis is not None:
            _check_basis(name, basis, is_set=is_set)
        entries[name] = _Entry(estimator, is_set and basis is None and estimator.takes_set)
    return entries


def _is_pair(given: object) -> bool:
    return isinstance(given, tuple) and len(given) == 2 and isinstance(given[0], str)


def _check_basis(name: str, basis: str, *, is_set: bool) -> None:
    if not is_set:
        raise PanelcredError(
            f"{show(name)} asks for {show(basis)}, but the data is one triangle. Give the "
            "estimator alone, or a TriangleSet as the data."
        )
    if basis != "paid":
        raise PanelcredError(
            f"{show(name)} cannot be scored on payments: a fit to {show(basis)} does not say when "
            f"its reserve is paid. Give pc.Review({{{show(name)}: ({show(basis)}, method)}}), "
            f"which pays it on the paid pattern, or backtest on data[{show(basis)}] alone.",
            kind="not_paid",
        )


def _by_label(book: Triangle, valuations: list[Any]) -> dict[Any, Any]:
    """Check and label the valuations. The cut books are not kept, as each may be large."""
    grids = [book.as_at(one).arrays.grid for one in valuations]
    if not grids or len({grid.valuation for grid in grids}) < len(grids):
        raise PanelcredError("as_at must give one or more valuations, and each only once.")
    labels = [grid.calendar_labels(np.array([grid.valuation]))[0] for grid in grids]
    return dict(zip(labels, valuations, strict=True))


def _refuse_hindsight(name: str, setting: str, value: object, cut: Triangle) -> None:
    """Refuse a setting that is a fit to later data, such as a pattern, however deep it lies."""
    if isinstance(value, ReserveEstimator):
        for inner, held in settings_of(value).items():
            _refuse_hindsight(name, inner, held, cut)
    elif isinstance(value, Mapping | tuple | list):
        for held in value.values() if isinstance(value, Mapping) else value:
            _refuse_hindsight(name, setting, held, cut)
    elif isinstance(value, Override):
        refuse_undated(value, cut.arrays.grid)
    elif isinstance(value, Pattern):
        for grid in shares_of(value).fitted_on:
            if grid.dated == cut.arrays.grid.dated and grid.valuation > cut.arrays.grid.valuation:
                raise PanelcredError(
                    f"The pattern of {show(name)} was fitted as at {grid.valuation_label}, after "
                    f"the valuation {cut.valuation}. Fit it to data.as_at() the first valuation, "
                    "or give an estimator in its place."
                )
    elif (
        isinstance(value, ReserveResult)
        and value.triangle.arrays.grid.valuation > cut.arrays.grid.valuation
    ):
        raise PanelcredError(
            f"The {setting} of {show(name)} was fitted as at {value.triangle.valuation}, "
            f"after the valuation {cut.valuation}. Give the estimator instead of its fit."
        )


def _fit(
    name: str, estimator: ReserveEstimator, known: Triangle | TriangleSet, cut: Triangle
) -> ReserveResult:
    """Fit what was known, whose paid triangle is `cut`."""
    _refuse_hindsight(name, "", estimator, cut)
    try:
        fit = estimator.fit(known)
    except PanelcredError as error:
        raise PanelcredError(
            f"{show(name)} cannot be fitted as at {cut.valuation}. {error}",
            kind=error.kind,
            setting=error.setting,
        ) from error
    if workings(fit).projection.is_earned_part:
        raise PanelcredError(
            f"As at {cut.valuation}, {show(name)} leaves out claims yet to occur, which the later "
            "payments include. Test it without EarnedPart."
        )
    if known is not cut and not np.allclose(
        fit.triangle.arrays.latest, cut.arrays.latest, rtol=1e-9, atol=0, equal_nan=True
    ):
        raise PanelcredError(
            f"{show(name)} cannot be scored on payments, as its result does not start from the "
            "latest paid amounts. Build its result on data['paid'].",
            kind="not_paid",
        )
    return fit


def _findings(fit: ReserveResult) -> list[str]:
    """List what the sense checks found in each segment."""
    found: list[list[str]] = [[] for _ in range(fit.triangle.shape[0])]
    for remark in workings(fit).projection.all_remarks():
        if remark.kind in FINDINGS:
            for at in np.flatnonzero(remark.segments):
                found[at].append(FINDINGS[remark.kind])
    return ["; ".join(findings) for findings in found]


def _forecast(
    fit: ReserveResult, cut: Triangle, window: Bools, levels: Floats
) -> tuple[Floats, Floats, Any]:
    """Return each segment's estimate for the window, its quantiles, and why any is missing."""
    inner = workings(fit)
    increments = inner.projection.future_increments
    window = np.pad(window, [(0, 0), (0, 0), (0, increments.shape[2] - window.shape[2])])
    estimate = np.where(
        inner.projection.failed, np.nan, np.where(window, increments, 0.0).sum(axis=(1, 2))
    )
    reasons = fit.reasons.reindex(cut.segments).fillna("").to_numpy(dtype=object)
    quantiles = np.full((len(estimate), len(levels)), np.nan)
    if "se" in inner.projection.columns:
        is_left = fit.triangle.arrays.future_and_tail & ~window
        is_left[..., -1] &= increments[..., -1] != 0
        is_whole = ~is_left.any(axis=(1, 2))
        quantiles[is_whole] = inner.quantiles(levels)[1][is_whole]
        if is_whole.all():
            return estimate, quantiles, reasons
        if (errors := inner.window_quantiles(window, levels)) is not None:
            quantiles[~is_whole] = (estimate[:, None] + errors)[~is_whole]
        else:
            unexplained = ~is_whole & (reasons == "")
            reasons = np.where(unexplained, "It has no interval for part of a reserve.", reasons)
    return estimate, quantiles, reasons
