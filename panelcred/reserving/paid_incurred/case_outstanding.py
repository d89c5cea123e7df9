"""Case outstanding development."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, Ints, divide, without_residue
from panelcred.core.errors import PanelcredError, check_choice, check_number, show
from panelcred.reserving.base.method import ReserveEstimator, as_set
from panelcred.reserving.base.payout import Payout, check_decay
from panelcred.reserving.base.projection import summed, with_tail_column
from panelcred.reserving.base.remarks import Remark, by_segment
from panelcred.reserving.chain_ladder.averaging import Averaging
from panelcred.reserving.chain_ladder.estimator import ChainLadder
from panelcred.reserving.chain_ladder.links import Links
from panelcred.reserving.chain_ladder.selection import AVERAGES, refuse_repeats, step_at
from panelcred.reserving.paid_incurred.result import PaidIncurredResult, is_material, project_pair
from panelcred.reserving.paid_incurred.steps import BASES, Steps
from panelcred.triangle.grid import Grid
from panelcred.triangle.triangle_set import TriangleSet

_RATIOS = ("paid_to_case", "case_to_case")
# Of a unit of case reserve in one step. Claims are still being reported in the first two years.
_MOST_GROWTH, _MOST_EARLY_GROWTH, _EARLY_MONTHS = 2, 5, 24
_MOST_STRETCH = 5  # one case reserve, over all those that a step's ratios were measured on
_MOST_TIMES_INCURRED = 100
_ROUNDING = 1e-9  # small whole amounts often give a ratio that is exactly on a limit


@dataclass(frozen=True, eq=False, repr=False)
class CaseOutstandingResult(PaidIncurredResult):
    """Reserves from the run-off of case reserves.

    ``reserve`` is counted from paid, so it is ``case`` plus ``ibnr``. In the end every case
    reserve is settled, so paid and incurred have one ultimate.
    """

    _ratios: Floats
    _counts: Floats

    @property
    def factors(self) -> pd.DataFrame:
        """Each step's ratios, under the development that it starts from; the last is the tail.

        For a unit of case reserve, ``paid_to_case`` is paid in the step, ``case_to_case`` is open
        at its end, and ``to_ultimate`` is paid in all. ``ratios`` counts the origins averaged.
        """
        columns = dict(zip(_RATIOS, self._ratios, strict=True))
        columns |= {"to_ultimate": self._steps.leverage()[1, :, :-1], "ratios": self._counts}
        return self._axes.along(self._axes.grid.devs.rename(self._axes.links.name), columns)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Run-off of a unit of case reserve": self.factors}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CaseOutstanding(ReserveEstimator):
    """Project payments, and case reserves, as shares of the case reserves a period before.

    This is Friedland's case outstanding development. It suits claims that are all reported early,
    such as those of report years, since an origin with no case reserve gets no reserve.

    Parameters
    ----------
    average : {"volume", "simple"}
        Of each step's ratios. The first weights them by the earlier case reserves.
    latest, drop, drop_diagonals : optional
        Which origins count in a step, as in :class:`ChainLadder`. They apply to both ratios.
    paid_to_case, case_to_case : mapping, optional
        Ratios of your own, by the development that a step starts from: its payments, and the case
        reserves at its end, over those at its start.
    tail_paid_to_case : float
        What is paid on each unit of case reserve that is still open at the last age.
    tail_decay : float, optional
        What each year pays of that, as a share of the year before. By default 0.5.
    """

    takes_set = True
    max_cells = 15_000_000

    average: Literal["volume", "simple"] = "volume"
    latest: int | Mapping[Any, int | None] | None = None
    drop: Sequence[tuple[Any, Any]] = ()
    drop_diagonals: Sequence[Any] = ()
    paid_to_case: Mapping[Any, float] | None = None
    case_to_case: Mapping[Any, float] | None = None
    tail_paid_to_case: float = 1.0
    tail_decay: float | None = None

    def __post_init__(self) -> None:
        check_choice("average", self.average, ["volume", "simple"])
        selection = self._selection()
        for name in ("latest", "drop", "drop_diagonals"):  # checked, and copied
            object.__setattr__(self, name, getattr(selection, name))
        for name in _RATIOS:
            if (given := getattr(self, name)) is None:
                continue
            if not isinstance(given, Mapping | pd.Series):
                raise PanelcredError(
                    f"{name} must be a dict by development, as in {{12: 0.8}}, not {show(given)}.",
                    setting=name,
                )
            object.__setattr__(self, name, dict(given))
            for ratio in dict(given).values():
                check_number(name, ratio)
        check_number("tail_paid_to_case", self.tail_paid_to_case, at_least=0)
        check_decay(self.tail_decay)

    def fit(self, data: TriangleSet) -> CaseOutstandingResult:
        """Estimate the reserves of a set with ``paid`` and ``incurred``, or of each segment."""
        claims = as_set(data, BASES, "CaseOutstanding")
        grid, links = claims["paid"].arrays.grid, self._links(claims)
        picks = np.stack([self._picks(name, grid) for name in _RATIOS])[:, None]
        # Where case reserves sum to less than zero, a ratio to them has no meaning.
        averages = np.where(links[0].volume > 0, [one.average for one in links], np.nan)
        ratios = np.where(np.isnan(picks), averages, picks)
        is_unknown = np.isnan(ratios)
        # An unknown ratio makes up the face value. If both are unknown, all stays open.
        paid = np.where(is_unknown[0], np.nan_to_num(np.maximum(1 - ratios[1], 0)), ratios[0])
        kept = np.where(is_unknown[1], np.maximum(1 - paid, 0), ratios[1])
        last = _last_ages(claims, picks)
        before_tail = np.arange(len(grid.devs)) < last[:, None]
        of_tail, payout = self._tail(last, grid)
        ratios = np.where(before_tail, with_tail_column(np.stack([paid, kept])), of_tail)
        slopes = np.stack([ratios[0], without_residue(ratios.sum(axis=0) - 1, np.ones(1))])
        steps = Steps(np.ones_like(slopes), slopes, np.ones_like(ratios[0]))
        cells = steps.complete(claims)
        lacks_ratio = (is_unknown[0] | is_unknown[1]) & before_tail[:, :-1]
        is_estimated = np.isnan(picks[0] + picks[1]) & ~lacks_ratio & before_tail[:, :-1]
        remarks = [
            *_on_ratios(claims, cells, links[0], ratios, lacks_ratio, is_estimated),
            *_on_case(claims, cells, last, self.tail_paid_to_case),
        ]
        pair = project_pair(claims, "Case outstanding", self._facts(), cells, remarks, [payout] * 2)
        counts = with_tail_column(links[0].in_average.sum(axis=1), 0)
        return CaseOutstandingResult(*pair, steps, ratios, counts)

    def _tail(self, last: Ints, grid: Grid) -> tuple[Floats, Payout]:
        """Give both ratios of the steps after each segment's `last` age, and the payout."""
        reached, payout = Payout.decaying(self.tail_decay, grid).from_ages(last, len(grid.devs))
        kept: Floats = np.zeros((len(last), len(grid.devs)))
        if reached is not None:
            kept = divide(1 - reached[:, 1:], 1 - reached[:, :-1], 0.0)
        return np.stack([self.tail_paid_to_case * (1 - kept), kept]), payout

    def _selection(self) -> ChainLadder:
        return ChainLadder(latest=self.latest, drop=self.drop, drop_diagonals=self.drop_diagonals)

    def _links(self, claims: TriangleSet) -> list[Links]:
        """Pair each case reserve with the next payments, and with the next case reserve."""
        paid, incurred = (claims[name].arrays.cumulative for name in BASES)
        case = without_residue(incurred - paid, abs(paid))
        weights = Averaging.of(claims["incurred"] - claims["paid"], self._selection()).weights
        earlier, *later = np.where(weights > 0, [case[..., :-1], np.diff(paid), case[..., 1:]], 0.0)
        return [Links(earlier, one, weights, AVERAGES[self.average]) for one in later]

    def _picks(self, name: str, grid: Grid) -> Floats:
        picks, given = np.full(len(grid.devs) - 1, np.nan), getattr(self, name) or {}
        if any(grid.dev_at(dev, name) == len(picks) for dev in given):
            raise PanelcredError(
                f"{name} names the last development, {grid.devs[-1]}, where no step starts. What "
                f"is paid after it is set by {spelling.keyword('tail_paid_to_case')}.",
                setting=name,
            )
        steps = [step_at(grid, dev, name) for dev in given]
        refuse_repeats(steps, grid, name)
        picks[steps] = list(given.values())
        return picks

    def _facts(self) -> dict[str, str]:
        facts = {"Average": "volume-weighted" if self.average == "volume" else "simple"}
        names = ("latest", "drop", "drop_diagonals", *_RATIOS)
        given = {name: getattr(self, name) for name in names}
        chosen = [
            f"{name}={one}" for name, one in given.items() if one is not None and np.size(one)
        ]
        return facts | {
            "Ratios": ", ".join(chosen) or "all",
            "Open at the last age": f"paid at {100 * self.tail_paid_to_case:g}% of case reserves",
            "Reserve": "ultimate less paid, which is case reserves plus ibnr",
        }


def _last_ages(claims: TriangleSet, picks: Floats) -> Ints:
    """Find where each segment's tail starts: after its data, and after any selected ratio."""
    is_picked = ~np.isnan(picks).all(axis=(0, 1))
    picked = (np.flatnonzero(is_picked) + 1).max(initial=0)
    return np.asarray(np.maximum(claims["paid"].arrays.latest_at.max(axis=1), picked))


def _on_ratios(
    claims: TriangleSet,
    cells: Floats,
    payments: Links,
    ratios: Floats,
    is_unknown: Bools,
    is_estimated: Bools,
) -> list[Remark]:
    """Remark on the steps that a case reserve has yet to go through."""
    with np.errstate(over="ignore", invalid="ignore"):
        case = without_residue(cells[1] - cells[0], abs(cells[0]))[..., :-2]
    ahead = np.where(claims["paid"].arrays.future[..., 1:], abs(case), 0.0).max(axis=1)
    paid, kept = ratios[..., :-1]
    is_used, growth = is_estimated & (ahead > 0), paid + kept
    stretch = divide(ahead, abs(payments.earlier).sum(axis=1), 0.0)
    incurred = claims["incurred"].arrays
    limits = np.where(incurred.grid.ages[:-1] < _EARLY_MONTHS, _MOST_EARLY_GROWTH, _MOST_GROWTH)
    is_wild = is_used & (abs(growth) > limits + _ROUNDING)
    ultimates, to_date = (np.nansum(abs(one), 1) for one in (cells[0, ..., -1], incurred.latest))
    is_absurd = ultimates > _MOST_TIMES_INCURRED * to_date
    is_negative = is_used & (np.minimum(growth, kept) < -_ROUNDING)
    from_zero = np.where(payments.from_zero & (payments.power != 1), payments.later, 0.0)
    remedy = (
        f"Select the ratios with {spelling.keyword('paid_to_case')} and "
        f"{spelling.keyword('case_to_case')}, or use {spelling.keyword('drop')}."
    )
    return [
        Remark(
            f"The ratios for {{}} multiply the case reserves into over {_MOST_TIMES_INCURRED} "
            f"times all that is incurred. They rest on case reserves near zero. {remedy}",
            is_wild & is_absurd[:, None],
            "step",
            "no reserve",
            kind="case_explodes",
        ),
        Remark(
            "There are no ratios for {}: the earlier case reserves are nil, or negative on "
            "balance. What is open is carried through at its face value, unless you select them.",
            is_unknown & (ahead > 0),
            "step",
            kind="no_case_history",
        ),
        Remark(
            "At {}, a unit of case reserve turns into as much as {growth}, paid or still open. "
            "Late claims, or case reserves near zero, do that, and the reserve multiplies it. "
            + remedy,
            is_wild,
            "step",
            kind="case_multiplies",
            figures=by_segment(growth=np.where(is_wild, abs(growth), 0).max(axis=1, initial=0)),
        ),
        Remark(
            "At {}, the ratios turn a case reserve into a negative one, or into a net recovery. "
            + remedy,
            is_negative,
            "step",
            kind="case_changes_sign",
        ),
        Remark(
            "The ratios for {} are applied to far larger case reserves than they were measured on. "
            + remedy,
            is_used & (stretch > _MOST_STRETCH + _ROUNDING) & ~is_wild & ~is_negative,
            "step",
            kind="thin_case",
        ),
        Remark(
            "The payment at {} follows a case reserve of zero, so the simple average leaves it "
            "out. A volume-weighted one counts it.",
            (from_zero != 0) & is_used[:, None],
            "link",
            kind="paid_from_zero",
            setting="average",
        ),
    ]


def _on_case(claims: TriangleSet, cells: Floats, last: Ints, tail: float) -> list[Remark]:
    paid, incurred = (claims[name].arrays for name in BASES)
    at_last = np.take_along_axis(cells, last[None, :, None, None], axis=3)[..., 0]
    with np.errstate(over="ignore", invalid="ignore"):
        left = without_residue(at_last[1] - at_last[0], abs(at_last[0]))
    has_payments = (abs(paid.increments) > 0).any(axis=1, keepdims=True)
    is_closed = without_residue(incurred.latest - paid.latest, abs(paid.latest)) == 0
    return [
        Remark(
            "Case reserves of {left} are projected to be open at the last age. They are paid "
            f"after it at {100 * tail:g}% of their amount, an assumption that "
            f"{spelling.keyword('tail_paid_to_case')} sets.",
            is_material(left, cells, claims),
            kind="open_case",
            setting="tail_paid_to_case",
            figures=by_segment(left=summed(left, claims["paid"]).total),
        ),
        Remark(
            "There is no case reserve for {}, and so no reserve, although other origins had "
            "payments at later ages. Claims yet to be reported or reopened need another method.",
            is_closed & (paid.future & has_payments).any(axis=2),
            "origin",
            kind="no_case",
        ),
    ]
