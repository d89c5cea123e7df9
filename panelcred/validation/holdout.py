"""Fits models to some rows, and sets their forecasts of the others beside what happened."""

import inspect
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core import limits
from panelcred.core.arrays import Bools, Floats, Ints, divide, sum_by
from panelcred.core.columns import as_frame, as_weights, encode_labels, take_columns
from panelcred.core.errors import PanelcredError, check_number, count, show, show_some
from panelcred.core.formulas.parsing import count_offsets
from panelcred.core.notes import Note
from panelcred.core.progress import Progress, watched
from panelcred.core.scoring import name_methods
from panelcred.validation.holdout_result import BASELINES, HoldoutTest, Scoring
from panelcred.validation.ranking import FLAT_RATE
from panelcred.validation.splits import Split, at_random, by_time
from panelcred.validation.target import Target, is_rating, read_target, scoring_family, with_losses


@watched
def holdout_test(
    estimators: Any,
    data: pd.DataFrame,
    *,
    time: str | None = None,
    periods: Any = None,
    test_share: float | None = None,
    keep_together: str | None = None,
    seed: int = 0,
    response: str | None = None,
    risk: str | Sequence[str] | None = None,
    weights: str | None = None,
    exposure: str | None = None,
    family: str | None = None,
    variance_power: float | None = None,
    interval: float = 0.9,
    progress: bool = True,
) -> HoldoutTest:
    r"""Score credibility models, rating models and tariffs on rows that they were not fitted to.

    For each held-out period, each estimator is fitted to the rows of all earlier periods, and
    predicts that period's rows. So do two baselines: the ``collective``, which is the weighted
    mean of the earlier rows, and each risk's ``own mean``. Or a random `test_share` of the rows is
    held out. Deviance, Gini and actual over expected are in the result's ``rating_scores``.

    Parameters
    ----------
    estimators : mapping of str to estimator, or a list of them, or one
        Anything whose ``fit(rows).predict(rows)`` is in the units of the response. Intervals are
        scored if ``predict`` takes ``interval=`` and ``outcome=``.
    data : DataFrame
        A long table, with the held-out periods.
    time : str, optional
        The column of periods: numbers, dates or an ordered categorical.
    periods : a period or a list of them, optional
        Those to hold out, one at a time. By default, the last.
    test_share : float, optional
        In place of `time`, the share of the rows to hold out at random.
    keep_together : str, optional
        A column, such as the policy, whose rows stay on one side of a random split.
    seed : int
        The seed of a random split.
    response, risk, weights : str, optional
        What to score, to take own means by, and to weight by. By default, the estimators' own
        response, their finest grouping and the first weights that they name.
    exposure : str, optional
        The column of exposures, for a response that is a total. By default, the first that the
        estimators name. Beside a rating model, a model of the average under these weights is
        scored too, on its forecast times the exposure.
    family : {"normal", "poisson", "binomial", "gamma", "tweedie"}, optional
        The family of every method's deviance. By default that of the first rating model, with
        Poisson for the negative binomial and Tweedie for a tariff; with none, normal.
    variance_power : float, optional
        The Tweedie family's power. By default the first that a model is given, or else 1.5.
    interval : float
        The probability of the central interval that is scored.
    progress : bool
        Whether a long run shows a progress bar.

    Notes
    -----
    .. math:: \text{squared error} = \sum w (\hat y - y)^2 \Big/ \sum w

    Examples
    --------
    >>> import panelcred as pc
    >>> trend = pc.Hachemeister("severity", risk="state", time="quarter", weights="claims")
    >>> test = holdout_test(trend, pc.datasets.load("hachemeister"), time="quarter")
    >>> test.scores["squared_error"].idxmin()
    'Hachemeister'
    """
    named, given = _read_estimators(estimators), as_frame(data)
    check_number("interval", interval, above=0, below=1)
    places, labels, held_out, placed_by, description = _read_split(
        given, time, periods, test_share, keep_together, seed
    )
    limits.refuse_over(
        limits.HOLDOUT_FORECASTS,
        size := int(np.isin(places, held_out).sum()) * (len(named) + len(BASELINES)),
        f"{size:,} forecasts, one for each held-out row and each estimator or baseline,",
        "Test fewer estimators or periods at a time.",
    )
    is_rated = family is not None or any(map(is_rating, named.values()))
    name_methods(named, [FLAT_RATE] * is_rated)
    deviance = scoring_family(named, family, variance_power)
    data = with_losses(named, given)
    target = read_target(named, data, time, (response, weights, exposure), risk)
    observations, complete = (
        target.read(data, placed_by),
        target.read(data, [*placed_by, *target.covariates]),
    )
    risks, risk_labels = _risks(observations.table, target.risk)
    actual, weight = np.zeros((2, len(data)))
    actual[observations.used], weight[observations.used] = (
        observations.response,
        observations.weights,
    )
    units: Floats = np.ones(len(data))
    if target.exposure is not None:
        units = as_weights(complete.table[target.exposure])
    volume = units if target.weights == target.exposure else units * weight
    rates = divide(actual, units)

    baselines = BASELINES if target.risk else BASELINES[:1]
    tables: dict[str, dict[Hashable, pd.DataFrame]] = {name: {} for name in (*baselines, *named)}
    folds, sizes = [], []
    with Progress("Holdout test", len(named) * len(held_out), enabled=progress) as bar:
        for place, period in zip(held_out, labels[held_out], strict=True):
            before, now = (places >= 0) & (places < place), (places == place) & complete.used
            _refuse_empty(period, past := before & observations.used, now)
            totals, volumes = (
                sum_by(risks[past], values[past], len(risk_labels))
                for values in (weight * actual, weight)
            )
            collective, is_new = totals.sum() / volumes.sum(), volumes[risks[now]] == 0
            means = collective, divide(totals, volumes, collective)[risks[now]]
            cases = {
                "risk": risk_labels.to_flat_index()[risks[now]],
                "new": is_new,
                "weight": weight[now],
                "actual": actual[now],
            }
            forecasts = dict(zip(baselines, map(_columns, means), strict=False))
            rows = target.without_outcomes(data[now], placed_by)
            for name, estimator in named.items():
                forecast = forecasts[name] = _forecast(
                    estimator, given[before], rows.copy(), interval
                )
                if name in target.per_unit:
                    for column in "estimate", "lower", "upper":
                        forecast[column] = forecast[column] * units[now]
                bar.advance()
            for name, forecast in forecasts.items():
                tables[name][period] = pd.DataFrame(cases | forecast, rows.index.to_flat_index())
            exposed = past & (units > 0)
            flat = divide(volume[exposed] @ rates[exposed], volume[exposed].sum())
            sizes.append(np.broadcast_arrays(units[now], volume[now], flat))
            folds.append((past, now))
    table = pd.concat(
        {name: pd.concat(parts) for name, parts in tables.items()},
        names=["method", "period", "row"],
    )
    fitted = table.iloc[len(table) // len(tables) * len(baselines) :]
    if fitted["estimate"].isna().all():
        name, period, _ = fitted.index[0]
        where = "On the random split" if time is None else f"For {time} {show(period)}"
        raise PanelcredError(
            f"No estimator gave a forecast. {where}, {show(name)} failed: "
            f"{fitted['reason'].iloc[0]}"
        )
    facts = {
        "Held out": description,
        "Response": target.response,
        "Risk": ":".join(target.risk) or "none",
        "Weights": "equal" if target.weights is None else str(target.weights),
    }
    left_out = complete.left_out[np.isin(places, [-1, *held_out])[~complete.used]]
    units, volume, flat = np.hstack(sizes)
    scoring = Scoring(
        family=deviance,
        exposure=target.exposure,
        units=units,
        volume=volume,
        flat_rate=flat,
        is_rating=is_rated,
        is_random=time is None,
        notes=(*_new_levels(data, target, folds), *_offset_notes(named, target)),
    )
    settings = {name: repr(one) for name, one in named.items()}
    return HoldoutTest(interval, table, left_out, facts, settings, scoring)


def _read_estimators(estimators: Any) -> dict[str, Any]:
    named = name_methods(estimators, BASELINES)
    if not named or any(isinstance(one, type) or not hasattr(one, "fit") for one in named.values()):
        raise PanelcredError(
            "holdout_test takes estimators that are not yet fitted, as in "
            "{'level': pc.Credibility('y ~ 1 + (1 | risk)')}."
        )
    return named


def _read_split(
    data: pd.DataFrame,
    time: str | None,
    periods: Any,
    share: float | None,
    together: str | None,
    seed: int,
) -> Split:
    if time is not None and share is None and together is None:
        return by_time(data, time, periods)
    if share is not None and time is None and periods is None:
        return at_random(data, share, together, seed)
    raise PanelcredError(
        "Say what to hold out in one way: time= (and perhaps periods=) for later periods, or "
        "test_share= (and perhaps keep_together=) for a random part, as in test_share=0.25."
    )


def _risks(table: pd.DataFrame, risk: tuple[str, ...]) -> tuple[Ints, pd.Index]:
    return encode_labels(table, risk) if risk else (np.zeros(len(table), int), pd.Index([""]))


def _new_levels(
    data: pd.DataFrame, target: Target, folds: Sequence[tuple[Bools, Bools]]
) -> list[str]:
    """Name the new levels of each grouping but the risk, whose own are marked in the cases."""
    notes: list[str] = []
    for by in (by for by in target.groupings if by != target.risk):
        codes, labels = encode_labels(take_columns(data, by), by)
        new = np.concatenate([codes[now][~np.isin(codes[now], codes[past])] for past, now in folds])
        if len(levels := labels[np.unique(new)]):
            text = (
                f"{count(len(levels), 'level')} of {show(':'.join(by))}, in "
                f"{count(len(new), 'case')}, had no fitted rows: {show_some(levels)}. They are "
                "scored, at the premium for a new level."
            )
            notes.append(Note(text, kind="new_levels"))
    return notes


def _offset_notes(named: dict[str, Any], target: Target) -> list[str]:
    formulas = [getattr(getattr(one, "frequency", one), "formula", "") for one in named.values()]
    if target.exposure or target.weights or not any(map(count_offsets, map(str, formulas))):
        return []
    text = (
        "No exposure is named, so the flat rate, Gini and lift count each row alike. If an offset "
        "holds the exposure, name its column with exposure=."
    )
    return [Note(text, kind="no_exposure", setting="exposure")]


def _refuse_empty(period: Hashable, past: Bools, now: Bools) -> None:
    if not (past.any() and now.any()):
        raise PanelcredError(
            f"Every row {'of' if past.any() else 'before'} period {show(period)} has no weight or "
            "a missing value. Choose others with periods=."
        )


def _columns(
    estimate: Floats | float = np.nan,
    lower: Floats | float = np.nan,
    upper: Floats | float = np.nan,
    reason: Any = "",
) -> dict[str, Any]:
    return {"estimate": estimate, "lower": lower, "upper": upper, "reason": reason}


def _forecast(
    estimator: Any, past: pd.DataFrame, rows: pd.DataFrame, interval: float
) -> dict[str, Any]:
    """Return the rows' estimates and intervals, or why there are none."""
    try:
        fit = estimator.fit(past)
        if not getattr(fit, "converged", True):
            return _columns(reason="The fit did not converge.")
        estimate = np.asarray(fit.predict(rows), dtype=float)
    except PanelcredError as error:
        return _columns(reason=str(error))
    if estimate.shape != (len(rows),):
        return _columns(reason="Its predict() must return one number for each row.")
    is_finite = np.isfinite(estimate)
    estimate = np.where(is_finite, estimate, np.nan)
    reason = np.where(is_finite, "", "The estimate is not finite.")
    if not {"interval", "outcome"} <= set(inspect.signature(fit.predict).parameters):
        return _columns(estimate, reason=reason)
    try:
        bands = fit.predict(rows, interval=interval, outcome=True)
    except PanelcredError as error:
        return _columns(estimate, reason=f"It has no interval. {error}")
    return _columns(
        estimate, bands["lower"].to_numpy(float), bands["upper"].to_numpy(float), reason
    )
