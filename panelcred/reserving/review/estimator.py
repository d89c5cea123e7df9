"""Selects ultimates from several reserving methods, by weights and overrides."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np

from panelcred.core.arrays import Floats, divide, times
from panelcred.core.errors import PanelcredError, check_choice, show, show_some
from panelcred.core.progress import Progress
from panelcred.reserving.base.method import ReserveEstimator, as_set, check_method
from panelcred.reserving.base.payout import check_decay
from panelcred.reserving.base.projection import Column, project, summed
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.base.settings import are_same
from panelcred.reserving.review import remarks
from panelcred.reserving.review.errors import CarriedErrors
from panelcred.reserving.review.overrides import Override, place_overrides, read_overrides
from panelcred.reserving.review.payments import is_on_paid, schedule
from panelcred.reserving.review.record import Choice
from panelcred.reserving.review.result import ReviewResult
from panelcred.reserving.review.weights import final_weights, read_weights
from panelcred.triangle.triangle import Triangle
from panelcred.triangle.triangle_set import TriangleSet

Method = tuple[str, ReserveEstimator] | ReserveEstimator


@dataclass(frozen=True, eq=False, repr=False)
class Review(ReserveEstimator):
    """Select ultimates as a weighted average of methods on paid and on incurred claims.

    Parameters
    ----------
    methods : mapping
        By name, pairs such as ``("paid", pc.ChainLadder())`` or ``("incurred", pc.CapeCod())``.
        A method that takes a whole :class:`TriangleSet` is given alone.
    weights : DataFrame or mapping, optional
        A column for each method, and a row for each origin, segment, or segment and origin. Or by
        method, one number or ``{origin: weight}``. What is left out or blank is zero, and each
        origin's weights are scaled to sum to 1. By default they are equal. A new origin that would
        have no weight takes those of the last one listed, and the summary says so.
    weights_by : {"origin", "age"}
        With "age", ages in months take the place of origins. A row serves the origins up to its
        age, and the last also serves older ones that would have no weight.
    overrides : sequence of Override
    errors : estimator or pair, optional
        The method, on paid unless a basis is given, that supplies ``se`` and quantiles. Its
        distribution is moved to the selected reserve, and not rescaled.
    tail_decay : float, optional
        For a reserve that outlasts the paid pattern: what each year pays, as a share of the year
        before. By default 0.5.

    Examples
    --------
    >>> import pandas as pd, panelcred as pc
    >>> def triangle(first, second):
    ...     table = pd.DataFrame({1: first, 2: [second, None]}, index=[2022, 2023])
    ...     return pc.Triangle.from_wide(table, cumulative=True)
    >>> claims = pc.TriangleSet(paid=triangle([50, 60], 100), incurred=triangle([80, 88], 100))
    >>> methods = {"paid": ("paid", pc.ChainLadder()), "incurred": ("incurred", pc.ChainLadder())}
    >>> Review(methods).fit(claims).totals[["paid", "case", "ibnr", "ultimate"]].round(1)
            paid  case  ibnr  ultimate
    total  160.0  28.0  27.0     215.0
    """

    takes_set = True
    max_cells = 5_000_000

    methods: Mapping[str, Method]
    _: KW_ONLY
    weights: Any = None
    weights_by: Literal["origin", "age"] = "origin"
    overrides: Sequence[Override] = ()
    errors: Method | None = None
    tail_decay: float | None = None

    def __post_init__(self) -> None:
        methods = self.methods
        if not (isinstance(methods, Mapping) and methods and all(map(_is_name, methods))):
            raise PanelcredError(
                "methods must be a dict by name, as in {'paid': ('paid', pc.ChainLadder())}.",
                setting="methods",
            )
        for name, method in methods.items():
            _basis_and_estimator(method, f"The method {show(name)}")
        if self.errors is not None:
            _basis_and_estimator(self.errors, "errors", "paid")
        check_choice("weights_by", self.weights_by, ["origin", "age"])
        check_decay(self.tail_decay)
        object.__setattr__(self, "methods", dict(methods))
        object.__setattr__(self, "weights", read_weights(self.weights, list(methods)))
        object.__setattr__(self, "overrides", read_overrides(self.overrides))

    def fit(self, data: TriangleSet) -> ReviewResult:
        """Fit each method and select the ultimates. The set needs a triangle called ``paid``."""
        as_set(data, ["paid"], "Review")
        paid, incurred = data["paid"], data["incurred"] if "incurred" in data.names else None
        choice, found = self._choose(data)
        payments, selected = schedule(choice, paid, self.tail_decay), choice.selected
        found += [
            *remarks.on_data(choice, paid, incurred),
            *remarks.on_methods(choice, paid),
            *remarks.on_selection(choice, paid, incurred),
            *payments.remarks,
        ]
        columns, facts = _columns(selected, paid, incurred), self._facts(choice) | payments.facts
        errors, on_errors = self._fit_errors(data)
        if errors is not None:
            columns["se"], facts["Errors"] = errors.se, errors.describe()
            tails = np.diff(payments.cumulative)[..., -1] if errors.on_paid else _tails(choice)
            on_errors = errors.remarks(selected, tails, paid)
        found += on_errors
        projection = project(
            paid, "Reserve review", facts, payments.cumulative, columns, found, payments.payout
        )
        if earned := remarks.on_earned_part(choice, paid, errors is not None):
            kept = (remark for remark in projection.remarks if remark.kind != "unfinished_origin")
            projection = replace(projection, remarks=(*kept, earned))
        return ReviewResult(projection, data, choice, payments.developed, errors)

    def _choose(self, claims: TriangleSet) -> tuple[Choice, list[Remark]]:
        axes, names = claims["paid"].arrays.axes, list(self.methods)
        weights, found = final_weights(self.weights, names, axes, self.weights_by == "age")
        overrides, notes = place_overrides(self.overrides, axes)
        bases: dict[str, str | None] = {}
        fits: dict[str, ReserveResult] = {}
        choice = Choice(bases, fits, np.full(weights.shape, np.nan), weights, tuple(overrides))
        used = choice.used_weights * (claims["paid"].arrays.latest_at >= 0)
        for at, name in enumerate(names):
            bases[name], estimator = _basis_and_estimator(self.methods[name], name)
            data = _data_for(bases[name], claims, f"The method {show(name)}")
            try:
                with Progress(f"Fitting {show(name)}"):
                    fits[name] = estimator.fit(data)
            except PanelcredError as error:
                if used[at].any():
                    raise PanelcredError(
                        f"Method {show(name)} has weight, but cannot be fitted. {error}",
                        kind=error.kind,
                        setting=error.setting,
                    ) from error
                notes.append(f"Method {show(name)} has no weight, and cannot be fitted. {error}")
            else:
                choice.ultimates[at] = workings(fits[name]).projection.cumulative[..., -1]
        everywhere = np.ones(axes.n_segments, dtype=bool)
        return choice, [*found, *(Remark(note, everywhere) for note in notes)]

    def _fit_errors(self, claims: TriangleSet) -> tuple[CarriedErrors | None, list[Remark]]:
        if self.errors is None:
            return None, []
        basis, estimator = _basis_and_estimator(self.errors, "errors", "paid")
        data, paid = _data_for(basis, claims, "errors"), claims["paid"]
        try:
            fit = estimator.fit(data)
        except PanelcredError as error:
            text = f"The method for errors cannot be fitted. {error}"
            if paid.arrays.axes.segments is not None:
                raise PanelcredError(text, kind=error.kind, setting=error.setting) from error
            # As a segment of a book would, a lone triangle keeps its reserve.
            return None, [Remark(text, np.ones(1, dtype=bool), level="no error", setting="errors")]
        return CarriedErrors(fit, basis != "incurred" and is_on_paid(fit, paid)), []

    def _facts(self, choice: Choice) -> dict[str, str]:
        facts = {}
        for name, fit in choice.fits.items():
            inner = workings(fit).projection
            # The review says for itself how its tail is paid.
            own = {key: text for key, text in inner.facts.items() if key != "Tail paid"}
            if (source := self._pattern_source(name)) and source in choice.fits:
                theirs = workings(choice.fits[source]).projection.facts
                own = {key: text for key, text in own.items() if theirs.get(key) != text}
                own["Pattern"] = f"as {show(source)}"
            settings = (f"{key.lower()}: {text}" for key, text in own.items())
            basis = choice.bases[name] or "the whole set"
            facts[f"Method {show(name)}"] = "; ".join([f"{inner.title} on {basis}", *settings])
        given = "given by age" if self.weights_by == "age" else "given"
        facts["Weights"] = "equal (by default)" if self.weights is None else given
        facts["Reserve"] = "ultimate less paid, which is case reserves plus ibnr"
        return facts

    def _pattern_source(self, name: str) -> str | None:
        """Name the method on the same triangle that another was given as its pattern."""
        pairs = {key: _basis_and_estimator(method, key) for key, method in self.methods.items()}
        basis, pattern = pairs[name][0], getattr(pairs[name][1], "pattern", None)
        found = (
            key for key, (own, one) in pairs.items() if own == basis and are_same(one, pattern)
        )
        return next(found, None)


def _tails(choice: Choice) -> Floats:
    """Weight the tails of the methods on incurred."""
    tails = np.zeros(choice.weights.shape[1:])
    for name, weights in zip(choice.names, choice.used_weights, strict=True):
        if choice.bases[name] == "incurred" and name in choice.fits:
            tails += times(
                weights, workings(choice.fits[name]).projection.future_increments[..., -1]
            )
    return tails


def _is_name(name: object) -> bool:
    return isinstance(name, str) and bool(name)


def _basis_and_estimator(
    method: Any, what: str, default: str | None = None
) -> tuple[str | None, Any]:
    """Split a method into the name of its triangle, or None for the whole set, and estimator."""
    if isinstance(method, tuple | list) and len(method) == 2:
        basis, estimator = method
        if not isinstance(basis, str) or basis not in ("paid", "incurred"):
            raise PanelcredError(
                f"{what} has the basis {show(basis)}. Give 'paid' or 'incurred' first, as in "
                "('paid', pc.ChainLadder())."
            )
        check_method(what, estimator)
        return basis, estimator
    check_method(what, method)
    if not method.takes_set and default is None:
        raise PanelcredError(
            f"{what} needs its basis, as in ('paid', pc.{type(method).__name__}(...)) or "
            "('incurred', ...)."
        )
    return (None if method.takes_set else default), method


def _data_for(basis: str | None, claims: TriangleSet, what: str) -> Triangle | TriangleSet:
    if basis is not None and basis not in claims:
        raise PanelcredError(
            f"{what} is on {basis}, but the set has only {show_some(claims.names)}. Add a "
            f"triangle called {show(basis)}."
        )
    return claims if basis is None else claims[basis]


def _columns(selected: Floats, paid: Triangle, incurred: Triangle | None) -> dict[str, Column]:
    to_date = paid.arrays.latest
    reported = np.full_like(to_date, np.nan) if incurred is None else incurred.arrays.latest
    amounts = {"paid": to_date, "case": reported - to_date, "ibnr": selected - reported}
    columns = {name: summed(values, paid) for name, values in amounts.items()}
    given = (one.arrays.exposure for one in (paid, incurred) if one is not None)
    if (exposure := next((one for one in given if one is not None), None)) is not None:
        columns["exposure"] = summed(exposure, paid)
        ratios = map(divide, summed(selected, paid), columns["exposure"])
        columns["loss_ratio"] = Column(*ratios)
    return columns
