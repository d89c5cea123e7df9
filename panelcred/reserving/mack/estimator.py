"""Mack's errors for the chain ladder."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Floats, segments_adjacent
from panelcred.core.errors import PanelcredError, check_choice, check_number
from panelcred.reserving.base.projection import (
    as_triangle,
    error_columns,
    project,
    with_tail_column,
)
from panelcred.reserving.chain_ladder.development import (
    Development,
    complete,
    develop_groups,
    join_groups,
)
from panelcred.reserving.chain_ladder.groups import gather
from panelcred.reserving.chain_ladder.links import Power
from panelcred.reserving.chain_ladder.selection import Selection
from panelcred.reserving.mack.errors import MackModel
from panelcred.reserving.mack.remarks import error_notes, error_reasons, tail_sigma_note
from panelcred.reserving.mack.result import MackResult, in_unit, where_finite
from panelcred.reserving.mack.sigmas import extend_sigmas, tail_variance
from panelcred.triangle.triangle import Triangle


def _only_averaged(development: Development) -> Development:
    return replace(development, links=replace(development.links, weights_only_average=True))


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
        errors = where_finite(errors, errors["se"])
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
            return in_unit(sigma * sigma, links.unit, links.power)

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
