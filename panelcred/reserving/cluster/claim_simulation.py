"""A simulator of individual claims and their streams of payments."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from panelcred.core import limits
from panelcred.core.arrays import Floats, Ints
from panelcred.core.errors import PanelcredError, check_number, show
from panelcred.core.progress import watched
from panelcred.core.warning_filters import confining

_MONTHS = {"Y": 12, "Q": 3, "M": 1}
_DAYS_A_YEAR = 365.25
_LAST_DAY = np.datetime64("9999-12-31").astype(np.int64)


class SimulatedClaims(NamedTuple):
    """Claims, followed until their last payment.

    Attributes
    ----------
    transactions : DataFrame
        A row for each payment: ``claim``, the dates ``occurred`` and ``paid``, and ``amount``.
    claims : DataFrame
        A row for each claim, paid or not: ``origin``, ``occurred``, and its number of ``payments``.
    claim_counts : Series
        The number of claims of each origin, which may be zero.
    """

    transactions: pd.DataFrame
    claims: pd.DataFrame
    claim_counts: pd.Series


@watched
@confining
def simulate_claims(
    origins: Any,
    *,
    claims: Any,
    payments: Any,
    sizes: Any,
    pattern: ArrayLike | None = None,
    gaps: Any = None,
    segments: int | None = None,
    seed: int | None = None,
) -> SimulatedClaims:
    """Draw claims and their dated payments, for :meth:`Triangle.from_transactions`.

    Claims occur evenly over the days of their origin, and all draws are independent. `claims`,
    `payments`, `sizes` and `gaps` are each a frozen scipy distribution or a fixed number.

    Parameters
    ----------
    origins : sequence of calendar years, or a PeriodIndex of years, quarters or months
    claims, payments : distribution or int
        The number of claims in an origin, and of payments on a claim.
    sizes : distribution or float
        The amount of a payment.
    pattern : sequence of float, optional
        The chance that a payment falls in the origin period, in the next, and so on. With Poisson
        `payments`, this is the model of :class:`PoissonCluster`.
    gaps : distribution or float, optional
        In place of `pattern`, the years from a claim to its first payment, and between payments.
    segments : int, optional
        Draw so many independent portfolios, numbered from 1 in the column ``segment``.
    seed : int, optional

    References
    ----------
    Veselá (2012), sections 1.5.2 and 3.1.

    Examples
    --------
    >>> drawn = simulate_claims([2022, 2023], claims=3, payments=2, sizes=50, gaps=0.5, seed=1)
    >>> drawn.claim_counts.tolist(), drawn.transactions["amount"].sum().item()
    ([3, 3], 600.0)
    """
    labels, first_months, months = _read_origins(origins)
    if (pattern is None) == (gaps is None):
        raise PanelcredError("Say when claims are paid with one of pattern and gaps.")
    chances = None if pattern is None else _read_pattern(pattern)
    if seed is not None:
        check_number("seed", seed, at_least=0, whole=True)
    if segments is not None:
        check_number("segments", segments, at_least=1, whole=True)
        _refuse_many(int(segments) * len(labels), "origins in all segments")
    rng = np.random.default_rng(seed)

    counts = _draw_counts("claims", claims, (segments or 1) * len(labels), rng)
    segment, origin = np.divmod(np.repeat(np.arange(len(counts)), counts), len(labels))
    month = first_months[origin]
    occurred = rng.integers(_first_day(month), _first_day(month + months))
    lengths = _draw_counts("payments", payments, len(origin), rng)
    claim = np.repeat(np.arange(len(origin)), lengths)
    if chances is None:
        paid = _after_gaps(occurred[claim], _draw("gaps", gaps, len(claim), rng), lengths)
    else:
        due = month[claim] + months * rng.choice(len(chances), len(claim), p=chances)
        paid = rng.integers(np.maximum(_first_day(due), occurred[claim]), _first_day(due + months))
        paid = paid[np.lexsort((paid, claim))]

    register = pd.DataFrame(
        {"origin": labels[origin], "occurred": _dates(occurred), "payments": lengths},
        index=pd.RangeIndex(1, len(origin) + 1, name="claim"),
    )
    rows = pd.DataFrame(
        {"claim": claim + 1, "occurred": _dates(occurred[claim]), "paid": _dates(paid)}
    )
    rows["amount"] = _draw("sizes", sizes, len(claim), rng)
    if segments is not None:
        register.insert(0, "segment", segment + 1)
        rows.insert(0, "segment", segment[claim] + 1)
        labels = pd.MultiIndex.from_product(
            [pd.RangeIndex(1, segments + 1, name="segment"), labels]
        )
    return SimulatedClaims(rows, register, pd.Series(counts, labels, name="claims"))


def _read_origins(origins: Any) -> tuple[pd.Index, Ints, int]:
    """Give the labels, their first months from 1970, and the months in a period."""
    labels = pd.Index(list(origins) if pd.api.types.is_list_like(origins) else [], name="origin")
    if len(labels) and labels.is_unique and not labels.hasnans:
        if isinstance(labels, pd.PeriodIndex) and labels.freqstr[0] in _MONTHS:
            return labels, labels.asfreq("M", "start").asi8, _MONTHS[labels.freqstr[0]]
        if labels.dtype.kind == "i" and labels.min() >= 1000 and labels.max() <= 9000:
            return labels, 12 * (labels.to_numpy() - 1970), 12
    raise PanelcredError(
        "origins must be distinct years, such as range(2015, 2025), or periods, such as "
        "pandas.period_range('2020Q1', '2024Q4', freq='Q')."
    )


def _read_pattern(pattern: ArrayLike) -> Floats:
    listed = np.ravel(np.asarray(pattern, dtype=object))
    for chance in listed:
        check_number("A chance in pattern", chance, at_least=0)
    chances = listed.astype(float)
    if abs(chances.sum() - 1) > 1e-6:
        raise PanelcredError(
            f"pattern adds up to {chances.sum():.7g}, not 1. Give each period's own share of the "
            "payments."
        )
    return np.asarray(chances / chances.sum())


def _draw(setting: str, source: Any, size: int, rng: np.random.Generator) -> Floats:
    if np.isscalar(source):
        check_number(setting, source, at_least=0)
        return np.full(size, source, dtype=float)
    try:
        values = np.asarray(source.rvs(size=size, random_state=rng), dtype=float)
    except (AttributeError, TypeError, ValueError) as error:
        raise PanelcredError(
            f"{setting} must be a number, or a scipy distribution with valid parameters, such as "
            "scipy.stats.poisson(8)."
        ) from error
    if (is_odd := ~np.isfinite(values) | (values < 0)).any():
        raise PanelcredError(
            f"{setting} drew {show(values[is_odd][0])}. Use a distribution whose values are finite "
            "and not negative."
        )
    return values


def _draw_counts(setting: str, source: Any, size: int, rng: np.random.Generator) -> Ints:
    values = _draw(setting, source, size, rng)
    if (is_odd := values % 1 > 0).any():
        raise PanelcredError(
            f"{setting} gave {values[is_odd][0]:g}, which is no count. Use a whole number or a "
            "discrete distribution."
        )
    _refuse_many(values.sum(), setting)
    return values.astype(np.int64)


def _refuse_many(number: float, noun: str) -> None:
    remedy = "Draw fewer origins or segments at a time."
    limits.refuse_over(limits.SIMULATED_CLAIMS, number, f"{number:,.0f} {noun}", remedy)


def _after_gaps(occurred: Ints, gaps: Floats, lengths: Ints) -> Ints:
    """Date each payment by the sum of its claim's gaps so far."""
    claim = np.repeat(np.arange(len(lengths)), lengths)
    days = occurred + np.rint(pd.Series(gaps).groupby(claim).cumsum().to_numpy() * _DAYS_A_YEAR)
    if (days > _LAST_DAY).any():
        raise PanelcredError(
            "gaps put a payment after the year 9999. Give them in years, with a lighter tail."
        )
    return np.asarray(days, dtype=np.int64)


def _first_day(months: Ints) -> Ints:
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


def _dates(days: Ints) -> Any:
    return days.astype("M8[D]").astype("M8[s]")
