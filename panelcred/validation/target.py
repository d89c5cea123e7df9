"""What the estimators of a holdout test forecast, and how their units are brought together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats
from panelcred.core.columns import encode_labels, take_columns
from panelcred.core.errors import PanelcredError, check_choice, check_number, show_some
from panelcred.core.formulas.observations import Observations, read_observations
from panelcred.core.formulas.parsing import Formula, RandomTerm, parse_formula, quote
from panelcred.core.formulas.terms import columns_read
from panelcred.glm.families import DEFAULT_LINKS, POWERS, Family
from panelcred.rating.estimator import RatingGLM
from panelcred.rating.tariff.estimator import FrequencySeverity, losses_of

# The column that is added to the data for a tariff's response.
_LOSSES = "total losses"
_TWEEDIE_POWER = 1.5


@dataclass(frozen=True)
class Target:
    """What is forecast, and the further columns that a forecast needs.

    Attributes
    ----------
    outcomes : tuple of str
        The columns that any estimator's response is made of.
    per_unit : frozenset of str
        The estimators that forecast the response over the exposure.
    """

    response: str
    risk: tuple[str, ...]
    weights: str | None
    exposure: str | None
    covariates: tuple[str, ...]
    groupings: tuple[tuple[str, ...], ...]
    outcomes: tuple[str, ...]
    per_unit: frozenset[str]

    def read(self, data: pd.DataFrame, also: Sequence[str]) -> Observations:
        """Read the rows that have a response, a risk and the other columns named."""
        formula = Formula(self.response, "1", (RandomTerm("1", self.risk, correlated=True),))
        return read_observations(data, formula, self.weights, also)

    def without_outcomes(self, rows: pd.DataFrame, also: Sequence[str]) -> pd.DataFrame:
        """Drop what a forecast may not see."""
        known = {*also, self.weights, *self.risk, *self.covariates}
        return rows.drop(
            columns=[one for one in self.outcomes if one not in known], errors="ignore"
        )


class _Units(NamedTuple):
    """A response, and the columns that it is an average or a total over."""

    response: str
    weights: str | None
    exposure: str | None

    def values(self, data: pd.DataFrame) -> Floats:
        seen = read_observations(data, Formula(self.response, "1", ()), self.weights)
        values = np.full(len(data), np.nan)
        values[seen.used] = seen.response
        return values


def is_rating(estimator: Any) -> bool:
    """Tell a rating model or a tariff from other estimators."""
    return isinstance(estimator, RatingGLM | FrequencySeverity)


def with_losses(named: Mapping[str, Any], data: pd.DataFrame) -> pd.DataFrame:
    """Add the column of losses that the tariffs forecast, if there are any."""
    losses = [losses_of(one, data) for one in named.values() if isinstance(one, FrequencySeverity)]
    if not all(_agree(one, losses[0]) for one in losses):
        raise PanelcredError(
            "The tariffs are of different losses, so their errors do not compare. Give every "
            "severity model the same amounts."
        )
    return data.assign(**{_LOSSES: losses[0]}) if losses else data


def read_target(
    named: Mapping[str, Any],
    data: pd.DataFrame,
    time: str | None,
    given: tuple[str | None, str | None, str | None],
    risk: str | Sequence[str] | None,
) -> Target:
    """Find the response, weights, exposure and risk: those given, or else the estimators'."""
    response, weights, exposure = given
    formulas = {name: _formulas(one, data) for name, one in named.items()}
    units = {name: _units(named[name], own[0]) for name, own in formulas.items() if own}
    has_rating = any(map(is_rating, named.values()))
    exposure = _first([exposure, *(one.exposure for one in units.values())])
    wanted = None if response is None else _expression(response, data)
    scored, per_unit = _common_response(units, wanted, exposure, data, by_value=has_rating)

    listed = [formula for own in formulas.values() for formula in own]
    groupings = [by for formula in listed for by in formula.groupings]
    terms = [text for one in listed for text in (one.fixed, *(t.terms for t in one.random))]
    covariates = [name for names in (*map(columns_read, terms), *groupings) for name in names]
    sizes = [getattr(one, name, None) for one in named.values() for name in ("weights", "exposure")]
    covariates += [name for name in (*sizes, exposure) if isinstance(name, str)]
    risks = groupings
    if risk is not None:
        risks = [tuple(risk) if isinstance(risk, list | tuple) else (str(risk),)]
    risks = [by for by in risks if by and time not in by]
    if scored is None or not (risks or has_rating):
        raise PanelcredError(
            "No estimator says what is forecast for which risks. Name the columns with "
            "response=, risk= and, if there are any, weights=."
        )
    finest = max(
        risks, key=lambda by: len(encode_labels(take_columns(data, by), by)[1]), default=()
    )
    offered = [getattr(one, "weights", None) for name, one in named.items() if name not in per_unit]
    responses = [scored, *(formula.response for formula in listed)]
    return Target(
        response=scored,
        risk=finest,
        weights=_first([weights, *offered]),
        exposure=exposure,
        covariates=tuple(covariates),
        groupings=tuple(dict.fromkeys(groupings)),
        outcomes=tuple({name: 0 for text in responses for name in columns_read(f"I({text})")}),
        per_unit=per_unit,
    )


def scoring_family(named: Mapping[str, Any], name: str | None, power: float | None) -> Family:
    """Give the one family of all deviances: that named, or else the first rating model's."""
    check_choice("family", name, [None, *POWERS, "tweedie"])
    models = [one for one in named.values() if is_rating(one)]
    if name is None:
        name = getattr(models[0], "family", "tweedie") if models else "normal"
        # Each negative binomial fit has its own shape, so its deviance would not compare.
        name = "poisson" if name == "negative_binomial" else name
    if name != "tweedie":
        if power is not None:
            raise PanelcredError(
                f"The {name} family has its own variance. Remove variance_power=, or use "
                "family='tweedie'."
            )
        return Family(name, DEFAULT_LINKS[name], POWERS[name])
    if power is None:
        powers = [getattr(one, "variance_power", None) for one in models]
        power = _first([one for one in powers if not isinstance(one, str)]) or _TWEEDIE_POWER
    check_number("variance_power", power, at_least=1)
    return Family(name, "log", float(power))


def _first(offered: Sequence[Any]) -> Any:
    return next((one for one in offered if one is not None), None)


def _common_response(
    units: Mapping[str, _Units],
    wanted: str | None,
    exposure: str | None,
    data: pd.DataFrame,
    *,
    by_value: bool,
) -> tuple[str | None, frozenset[str]]:
    """Choose the response to score, and name the estimators of that response over the exposure."""
    listed = [*units.values(), *([] if wanted is None else [_Units(wanted, None, None)])]
    responses = [one.response for one in listed]
    if len({text.strip("`").replace(" ", "") for text in responses}) <= 1:
        return _first(responses), frozenset()
    refusal = PanelcredError(
        f"The responses {show_some(dict.fromkeys(responses))} differ, so their errors do not "
        "compare. Give every model the same one."
        + by_value
        * " A total with exposure= also compares with its average under those weights=."
    )
    if not by_value:
        raise refusal
    scored = next((one for one in listed if one.exposure is not None), listed[0])
    totals, averages = scored.values(data), set()
    for one in listed:
        if _agree(values := one.values(data), totals):
            continue
        if exposure is None or one.weights != exposure:
            raise refusal
        if not _agree(values * _Units(quote(exposure), None, None).values(data), totals):
            raise refusal
        averages.add(one)
    return scored.response, frozenset(name for name, one in units.items() if one in averages)


def _agree(one: Floats, other: Floats) -> bool:
    """Tell whether two columns are equal where both are known, but for rounding."""
    known = ~np.isnan(one + other)
    return bool(known.any() and np.allclose(one[known], other[known], rtol=1e-3, atol=0))


def _units(estimator: Any, formula: Formula) -> _Units:
    weights, exposure = (getattr(estimator, name, None) for name in ("weights", "exposure"))
    response = quote(_LOSSES) if isinstance(estimator, FrequencySeverity) else formula.response
    return _Units(response, weights, exposure if isinstance(exposure, str) else None)


def _formulas(estimator: Any, data: pd.DataFrame) -> list[Formula]:
    """Read a tariff's two formulas, an estimator's `formula`, or else its `response` and `risk`."""
    if isinstance(estimator, FrequencySeverity):
        return [parse_formula(one.formula) for one in (estimator.frequency, estimator.severity)]
    if isinstance(text := getattr(estimator, "formula", None), str):
        return [parse_formula(text)]
    if (response := getattr(estimator, "response", None)) is None:
        return []
    risk = getattr(estimator, "risk", None)
    random = () if risk is None else (RandomTerm("1", (risk,), correlated=True),)
    return [Formula(_expression(response, data), "1", random)]


def _expression(response: str, data: pd.DataFrame) -> str:
    return response if isinstance(response, str) and response not in data else quote(response)
