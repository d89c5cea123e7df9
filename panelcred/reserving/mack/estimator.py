"""Mack's errors for the chain ladder."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from panelcred.core import lazy, spelling
from panelcred.core.arrays import Bools, Floats, segments_adjacent, times
from panelcred.core.errors import PanelcredError, check_choice, check_number, show
from panelcred.reserving.base.cash_flows import for_each_period
from panelcred.reserving.base.projection import (
    Column,
    as_triangle,
    error_columns,
    project,
    with_tail_column,
)
from panelcred.reserving.base.result import ReserveResult
from panelcred.reserving.chain_ladder.development import (
    Development,
    complete,
    develop_groups,
    join_groups,
)
from panelcred.reserving.chain_ladder.estimator import ChainLadderResult
from panelcred.reserving.chain_ladder.groups import gather
from panelcred.reserving.chain_ladder.links import Power, abs_power
from panelcred.reserving.chain_ladder.selection import Selection
from panelcred.reserving.mack import diagnostics, run_off, skewness, unconditional
from panelcred.reserving.mack.errors import MackModel
from panelcred.reserving.mack.remarks import error_notes, error_reasons, tail_sigma_note
from panelcred.reserving.mack.sigmas import extend_sigmas, tail_variance
from panelcred.triangle.triangle import Triangle

special = lazy.Deferred("scipy.special")


@dataclass(frozen=True, eq=False, repr=False)
class MackResult(ChainLadderResult):
    """Chain-ladder reserves with ``se``, ``process_se`` and ``parameter_se``.

    :attr:`factors` also has each step's ``sigma`` and ``factor_se``. If settings differ by age or
    by segment, it may add the ``variance_power``, on which sigma's unit depends.
    """

    _model: MackModel

    def cell_errors(self, *, cumulative: bool = True) -> pd.DataFrame:
        """Return the standard error of each cell of :meth:`predict`; zero for a known one."""
        errors = np.sqrt(self._model.of_cells(cumulative=cumulative))
        return self._wide(np.where(np.isnan(self._projection.cumulative), np.nan, errors))

    def window(self, windows: Sequence[tuple[Any, Any, Any]]) -> pd.DataFrame:
        """Return the ``estimate`` and errors of a sum of future payments, for each segment.

        Parameters
        ----------
        windows : sequence of (origin, after, through)
            Each is what an origin pays after one development period, up to the end of another.
            None stands for its latest value, or for its ultimate.
        """
        grid = self._axes.grid
        shares = np.zeros((len(grid.origins), len(grid.devs) + 1))
        for window in windows:
            if not (pd.api.types.is_list_like(window) and len(window) == 3):
                raise PanelcredError(
                    f"A window is (origin, after, through), not {show(window)}. Pass a list of "
                    "them, as in [(2021, 2, 4), (2022, None, 3)]."
                )
            origin, after, through = window
            row = grid.origin_at(origin, "A window")
            latest = self.triangle.arrays.latest_at[:, row].max()
            first = -1 if after is None else grid.dev_at(after, "A window")
            last = len(grid.devs) if through is None else grid.dev_at(through, "A window")
            if last < max(first, latest) or 0 <= first < latest:
                raise PanelcredError(
                    f"The window {show(tuple(window))} must run forward from development "
                    f"{grid.devs[latest]} or later, up to which that origin is known."
                )
            shares[row, first + 1 : last + 1] += 1
        process, parameter = self._model.of_sum(shares)
        columns = {
            "estimate": (shares * self._projection.future_increments).sum(axis=(1, 2)),
            "se": np.sqrt(process + parameter),
            "process_se": np.sqrt(process),
            "parameter_se": np.sqrt(parameter),
        }
        failed = self._projection.failed
        return self._axes.by_segment(
            {name: np.where(failed, np.nan, part) for name, part in columns.items()}
        )

    def one_year(self) -> ChainLadderResult:
        """Return the same reserves, with the error of the next year's claims development result.

        This is the formula of Merz and Wüthrich (2008), over all the steps of a year. The new
        link ratios join the averages, and none leaves them; a tail is never estimated again.
        A factor of your own, or of the tail's curve, is revised as its average would be.
        """
        grid, development = self._axes.grid, self._development
        variances = run_off.variances_within(1, self._model, development, grid)
        errors = _where_finite(error_columns(*variances), self._projection.columns["se"])
        facts = {
            **self._projection.facts,
            "Error": "over one year, with each new link ratio added to its average",
        }
        projection = replace(
            self._projection,
            title="Chain ladder with Merz-Wüthrich errors",
            facts=facts,
            columns=errors,
        )
        return ChainLadderResult(projection, development)

    def run_off(self, *, skip_failed: bool = False) -> pd.DataFrame:
        """Return the error of each future year's claims development result, as seen today.

        There is a row for each origin and a ``"total"``, and a column for each future year (Merz
        and Wüthrich 2014). The first column is the error of :meth:`one_year`, whose assumptions
        hold here too, and the squares along a row add up to that of Mack's error. An origin's
        tail becomes known in one step, after its last age.

        In a book, a row is NaN if Mack's error is, and `reasons` says why. Negative values or
        extreme weights can leave a year with a negative share of the error. That is refused, unless
        `skip_failed` lets those rows be NaN too.
        """
        return run_off.table(self._projection, self._model, self._development, skip_failed)

    def unconditional(self) -> ChainLadderResult:
        """Return the same reserves, with their error averaged over all triangles of the model.

        Mack's error is conditional on the latest values. This one (Veselá 2012, lemma 2.2.9) takes
        the origins to be draws from one law, whose mean and variance are those of the first column,
        carried forward by the factors and sigmas. It needs a `variance_power` of 0, 1 or 2, and
        any `weights` must only average. The parameter error is linear, as Mack's is.
        """
        unconditional.check_settings(self._development.links)
        triangle, conditional = self.triangle, self._projection.columns["se"]
        errors = error_columns(*unconditional.variances(triangle, self._model))
        errors = _where_finite(_where_finite(errors, errors["se"]), conditional)
        kept = [remark for remark in self._projection.remarks if remark.kind != "zero_error"]
        added = unconditional.remarks(triangle, self._model, errors["se"], conditional)
        projection = replace(
            self._projection,
            title="Chain ladder with Mack's unconditional errors",
            facts={**self._projection.facts, "Error": "unconditional, with all origins alike"},
            columns=errors,
            remarks=(*kept, *(remark for remark in added if remark.marks.any())),
        )
        return ChainLadderResult(projection, self._development)

    def calendar_test(self, *, interval: float = 0.95) -> pd.DataFrame:
        """Test each segment for calendar periods whose link ratios are mostly high or low.

        This is the test of Mack (1994), on the link ratios in use. The columns are ``statistic``,
        its ``mean`` and ``variance`` if there is no effect, the two-sided ``p_value``, and
        ``rejected`` if that is below the test's ``level``, which is 1 - `interval`. They
        are missing for a segment with too few ratios that differ.

        Where ties at a step's median leave more high ratios than low,
        or fewer, the mean and variance allow for it.
        """
        check_number("interval", interval, above=0, below=1)
        return diagnostics.calendar_test(self._development.links, self._axes, interval)

    def correlation_test(self, *, interval: float = 0.5) -> pd.DataFrame:
        """Test each segment for rank correlation between the link ratios of adjacent steps.

        The columns are those of :meth:`calendar_test`. Mack (1994) chose the narrow default so
        as to notice correlation in a part of the triangle. Its ``level`` is 0.5, so it rejects
        half of all triangles that have no correlation.
        """
        check_number("interval", interval, above=0, below=1)
        return diagnostics.correlation_test(self._development.links, self._axes, interval)

    def _factor_columns(self) -> dict[str, Floats]:
        model = self._model
        errors = {
            "sigma": _in_unit(np.sqrt(model.sigma2), model.unit, -model.power / 2),
            "factor_se": np.sqrt(model.factor_variance),
        }
        if isinstance(model.power, np.ndarray):
            errors["variance_power"] = model.powers
        return super()._factor_columns() | errors

    def _factor_variances(self) -> Floats:
        return self._model.factor_variance[:, :-1]

    def _window_quantiles(self, window: Bools, levels: Floats) -> Floats:
        se = np.sqrt(np.add(*self._model.of_sum(1.0 * window)))
        return np.asarray(se[:, None] * special.ndtri(levels))

    def _weighted_errors(self, weights: Floats) -> Floats:
        return np.asarray(np.sqrt(np.add(*self._model.of_sum(weights))))

    def _window_errors(self, shares: Floats) -> Column:
        return Column(*map(np.sqrt, self._model.of_first_shares(shares)))

    def _run_off_errors(self) -> Floats:
        return run_off.yearly_errors(self._projection, self._model, self._development)[:, -1]

    def _skewness(self) -> Floats:
        return skewness.of_total(self._model, self._development.links)

    def _period_errors(self) -> Floats:
        model = self._model
        variances = for_each_period(
            self._projection, lambda shares: np.add(*model.of_sum(shares)), model.of_tails
        )
        return np.asarray(np.sqrt(variances))


def error_model(fit: ReserveResult) -> MackModel | None:
    """Give Mack's model of a fit's errors, or None if another method made the fit."""
    return fit._model if isinstance(fit, MackResult) else None


def _where_finite(errors: dict[str, Column], se: Column) -> dict[str, Column]:
    """Keep errors only where the standard error `se` is a finite number."""
    has_origin, has_total = map(np.isfinite, se)
    return {
        name: Column(np.where(has_origin, by_origin, np.nan), np.where(has_total, total, np.nan))
        for name, (by_origin, total) in errors.items()
    }


def _only_averaged(development: Development) -> Development:
    return replace(development, links=replace(development.links, weights_only_average=True))


def _in_unit(values: Floats | float, unit: Floats | float, power: Power) -> Floats:
    """Multiply figures, by segment and step, by a power of their segment's unit."""
    by_step = power[:, 0] if isinstance(power, np.ndarray) else power
    return times(np.asarray(values), abs_power(np.reshape(unit, (-1, 1)), by_step))


def _powers(development: Development) -> Power:
    """Give each step its variance power, and the tail that of the step before it."""
    power = development.links.power
    if not isinstance(power, np.ndarray):
        return power
    steps = np.minimum(development.steps, development.last[:, None] - 1).clip(0)
    return np.take_along_axis(power, steps[:, None], axis=2)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mack(Selection):
    r"""The chain ladder with the prediction errors of Mack (1993, 1999).

    It takes every setting of :class:`ChainLadder`, and these.

    Parameters
    ----------
    weighting : {"variance", "average"}
        Whether `weights` divide the variance of a link ratio, as in Mack (1999), or only average
        ratios that are as variable as any other. Weights for recency are of the second kind.
    last_sigma : {"mack", "log-linear"} or float
        The sigma of a step with fewer than two link ratios: Mack's rule from the two before it, a
        log-linear fit to all the others that are not zero, or a number.
    sigma_estimator : {"unbiased", "moment"}
        Mack's, or the ratio :math:`\sum (C' - f C)^2 / \sum C^p`.
    tail_sigma, tail_se : float, optional
        The tail's sigma, and the standard error of its factor. By default each is read off a
        log-linear fit, at the step where a factor as large as the tail would stand.

    Notes
    -----
    .. math:: \mathrm{Var}(C_{i,j+1} \mid C_{ij}) = \sigma_j^2 |C_{ij}|^p / w_{ij}

    with `variance_power` :math:`p`. R's ChainLadder calls :math:`2 - p` alpha. A future link
    ratio has the weight 1, the largest in use. The errors are those of Mack's linear formula.
    With ``weighting="average"`` the :math:`w_{ij}` leaves the variance, and sigma² is the weighted
    sum of squared errors over its expectation.

    Each step has the :math:`p` of its average. A geometric or medial one takes sigma from the
    simple average of all its ratios, and the squared gap between the two joins ``factor_se``.

    Examples
    --------
    >>> import panelcred as pc
    >>> pc.Mack().fit(pc.datasets.load("taylor_ashe")).totals[["reserve", "se"]].round()
              reserve         se
    total  18680856.0  2447095.0
    """

    max_cells = 15_000_000
    _further_by_segment = ("last_sigma", "sigma_estimator", "tail_sigma", "tail_se")

    last_sigma: Literal["mack", "log-linear"] | float = "mack"
    sigma_estimator: Literal["unbiased", "moment"] = "unbiased"
    tail_sigma: float | None = None
    tail_se: float | None = None
    weighting: Literal["variance", "average"] = "variance"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.last_sigma, str):
            check_choice("last_sigma", self.last_sigma, ["mack", "log-linear"])
        else:
            check_number("last_sigma", self.last_sigma, at_least=0)
        check_choice("weighting", self.weighting, ["variance", "average"])
        check_choice("sigma_estimator", self.sigma_estimator, ["unbiased", "moment"])
        self._check_tail_errors(has_tail=self._may_have_tail())

    def _check_tail_errors(self, *, has_tail: bool) -> None:
        for name in ("tail_sigma", "tail_se"):
            if (value := getattr(self, name)) is not None:
                check_number(name, value, at_least=0)
                if not has_tail:
                    raise PanelcredError(
                        f"{spelling.setting(name)} needs a tail. Add {spelling.keyword('tail')}, "
                        "which may be 1.0.",
                        setting=name,
                    )

    def _outdated_by(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        has_no_tail = "tail" in settings and settings["tail"] is None
        reset = {"tail_sigma": None, "tail_se": None} if has_no_tail else {}
        return super()._outdated_by(settings) | reset

    def fit(self, data: Triangle) -> MackResult:
        """Estimate the reserves of a triangle, or of each segment of a book, with their errors."""
        triangle = as_triangle(data)
        groups = develop_groups(triangle, self)
        rows, settings = [group[0] for group in groups], [group[1] for group in groups]
        development = join_groups(groups)
        if self.weighting == "average" and any(own.weights is not None for own in settings):
            development = _only_averaged(development)
            groups = [(at, own, _only_averaged(part)) for at, own, part in groups]
        cumulative, remarks = complete(triangle, development.factors)
        is_step = segments_adjacent(development.before_tail | development.at_tail)
        ahead = triangle.arrays.steps_ahead & is_step[:, None]
        found = zip(*(own._variances(part) for _, own, part in groups), strict=True)
        sigma2, of_factors = (gather(rows, parts) for parts in found)
        power, unit = _powers(development), development.links.unit
        model = MackModel(cumulative, ahead, development.factors, sigma2, of_factors, power, unit)
        if development.tail is not None and development.tail.reached is not None:
            model = replace(model, tail_reached=development.tail.reached)
            cumulative, _ = complete(triangle, development.timed_factors)
        errors = error_columns(*model.of_reserves())
        errors = _where_finite(errors, errors["se"])
        reasons = error_reasons(development, model, errors["se"])
        notes = error_notes(development, model, errors["se"])
        extrapolates = [part.tail is not None and own.tail_sigma is None for _, own, part in groups]
        if any(extrapolates):
            notes.append(tail_sigma_note(development, model, gather(rows, extrapolates, ())))
        remarks = [*development.remarks, *remarks, *reasons, *notes]
        title, payout = "Chain ladder with Mack's errors", development.payout
        projection = project(triangle, title, self._facts(), cumulative, errors, remarks, payout)
        return MackResult(projection, development, model)

    def _variances(self, development: Development) -> tuple[Floats, Floats]:
        """Return sigma² and the factor's mean squared error, by segment and step."""
        self._check_tail_errors(has_tail=development.tail is not None)
        links = development.links
        if isinstance(powers := _powers(development), np.ndarray):
            # Sigmas of different powers have different units. So a step without its own, and the
            # tail, extend the sigmas that the other steps would have under their power.
            sigma2, of_factors = np.full((2, *development.factors.shape), np.nan)
            for power in np.unique(powers).tolist():
                alike = replace(development, links=replace(links, power=power, fitted=None))
                for whole, part in zip(
                    (sigma2, of_factors), self._of_one_power(alike), strict=True
                ):
                    np.copyto(whole, part, where=powers[:, 0] == power)
        else:
            sigma2, of_factors = self._of_one_power(development)
        if development.averages is not None and not development.is_linear.all():
            # The model's best estimate is the simple average, and another misses by the gap more.
            gaps = with_tail_column(development.averages.factors - links.average, 0.0)
            is_used = development.before_tail & np.isfinite(gaps)
            of_factors = of_factors + np.where(is_used, gaps, 0.0) ** 2
        return sigma2, of_factors

    def _of_one_power(self, development: Development) -> tuple[Floats, Floats]:
        links = development.links

        def given_sigma2(sigma: float) -> Floats:
            return _in_unit(sigma * sigma, links.unit, links.power)

        rule = (
            self.last_sigma if isinstance(self.last_sigma, str) else given_sigma2(self.last_sigma)
        )
        sigma2 = extend_sigmas(links.sigma2(self.sigma_estimator), rule)
        with np.errstate(over="ignore", invalid="ignore"):
            of_factors = sigma2 * links.average_variance()
        tail_sigma2 = None if self.tail_sigma is None else given_sigma2(self.tail_sigma)
        of_tail_factor = None if self.tail_se is None else self.tail_se * self.tail_se
        return (
            self._with_tail(development, sigma2, tail_sigma2),
            self._with_tail(development, of_factors, of_tail_factor),
        )

    def _with_tail(
        self, development: Development, variances: Floats, of_tail: Floats | float | None
    ) -> Floats:
        """Put the tail's variance, given or else extrapolated, after each segment's last step."""
        inside, variances = development.before_tail, with_tail_column(variances)
        if (tail := development.tail) is None:
            of_tail = 0.0
        elif of_tail is None:
            known = np.where(inside, variances, np.nan)
            of_tail = tail_variance(tail.estimates, tail.factor, known)[:, None]
        return np.where(inside, variances, np.where(development.at_tail, of_tail, 0.0))

    def _facts(self) -> dict[str, str]:
        rules: dict[object, str] = {"mack": "Mack's rule", "log-linear": "log-linear"}
        facts = super()._facts() | {
            "Last sigma": rules.get(self.last_sigma, f"{self.last_sigma}, given")
        }
        own = (self.by_segment or {}).values()
        if self.weights is not None or any("weights" in settings for settings in own):
            only_average = self.weighting == "average"
            facts["Weights"] = "only average" if only_average else "also divide the variance"
        if self.sigma_estimator == "moment":
            facts["Sigma"] = "moment estimator"
        if self._may_have_tail():
            parts = {"sigma": self.tail_sigma, "se": self.tail_se}
            facts["Tail error"] = ", ".join(
                f"{name} {'from a log-linear fit' if value is None else value}"
                for name, value in parts.items()
            )
        return facts
