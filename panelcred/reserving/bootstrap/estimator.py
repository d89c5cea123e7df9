"""England and Verrall's bootstrap of the over-dispersed Poisson model."""

from __future__ import annotations

import secrets
from collections import Counter
from dataclasses import dataclass

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats
from panelcred.core.errors import PanelcredError, check_choice, check_number
from panelcred.core.formatting import format_number
from panelcred.core.progress import Progress
from panelcred.reserving.base.projection import (
    Column,
    add_increments,
    as_triangle,
    error_columns,
    project,
    summed,
)
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.bootstrap.model import ODPModel
from panelcred.reserving.bootstrap.noise import Plan
from panelcred.reserving.bootstrap.refit import drops_extremes
from panelcred.reserving.bootstrap.residuals import changes, without_rounding
from panelcred.reserving.bootstrap.result import BootstrapResult, refuse_many_draws
from panelcred.reserving.bootstrap.sampler import NEAR_ZERO
from panelcred.reserving.bootstrap.tally import MAX_SD_ERROR, Tally, simulate
from panelcred.reserving.chain_ladder.development import (
    Development,
    complete,
    develop_groups,
    join_groups,
)
from panelcred.reserving.chain_ladder.groups import gather
from panelcred.reserving.chain_ladder.selection import Selection
from panelcred.triangle.triangle import Triangle

# Skewness alone puts the mean of the draws a few per cent above the chain ladder.
_NOTABLE_BIAS = 0.1
_FEW_DEGREES = 10  # with fewer, the standard error of an se is over a fifth of it
_SELECTED = {
    "Refit": "the selection, with each factor's draws centred on the selected one",
    "Residuals": "Pearson, of the link ratios in use, scaled by sqrt(n / (n - p)), centred",
}
_TITLE = "ODP bootstrap"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ODPBootstrap(Selection):
    r"""Simulate the reserve by resampling the chain ladder's residuals.

    It takes all the settings of :class:`ChainLadder`, and these.

    Parameters
    ----------
    draws : int
        At least 10. Draws times segments may not pass 50 million.
    seed : int, optional
        By default a new one, which the summary shows. A segment's random numbers come from the
        seed and its own values, so it has the same draws alone as in a book.
    progress : bool
        Whether a run of over two seconds shows a bar, in a terminal or a notebook.
    together : bool
        Take every segment's residuals from the same cells, so that the draws keep the dependence
        between segments, in their factors and in their payments. The random numbers then come from
        the seed and the grid.
    tail_se : float, optional
        The standard error of the tail factor. By default it is that of a factor of the same size
        that is estimated from one origin.

    Notes
    -----
    With :math:`n` increments :math:`X`, their fitted values :math:`m` and :math:`p` parameters,

    .. math:: r = \frac{X - m}{\sqrt{|m|}}, \quad \phi = \frac{\sum r^2}{n - p}, \quad
        X^* = m + r^* \sqrt{\frac{n}{n - p} |m|}

    where :math:`r^*` is drawn from the :math:`r`. The chain ladder of the :math:`X^*` projects a
    mean :math:`m^*` for each future cell. The payment has the sign of :math:`m^*`, and a gamma
    size with mean :math:`|m^*|` and variance :math:`\phi |m^*|`. No draw is floored or rejected.

    A link ratio that you leave out has no residual, and is left out of every refit. Extremes keep
    their residuals, and each draw drops its own. A factor of your own varies at least as much as
    the estimate that it replaces. With any selection or tail, the drawn factors are centred on the
    selected ones. A tail's curve is not refitted.

    References
    ----------
    England and Verrall (2002), Stochastic claims reserving in general insurance.
    Kirschner, Kerley and Isaacs (2008), Two approaches to calculating correlated reserve
    indications across multiple lines of business.
    Shapland (2016), Using the ODP bootstrap model: a practitioner's guide.

    Examples
    --------
    >>> import panelcred as pc
    >>> fit = pc.ODPBootstrap(seed=1).fit(pc.datasets.load("taylor_ashe"))
    >>> (fit.totals[["reserve", "se"]] / 1e6).round()
           reserve   se
    total     19.0  3.0
    """

    max_cells = 20_000_000
    _further_by_segment = ("tail_se",)

    draws: int = 10_000
    seed: int | None = None
    progress: bool = True
    together: bool = False
    tail_se: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("draws", self.draws, at_least=10, whole=True)
        refuse_many_draws(int(self.draws), 1, "segments")
        if self.seed is not None:
            check_number("seed", self.seed, at_least=0, whole=True)
        check_choice("progress", self.progress, [True, False])
        check_choice("together", self.together, [True, False])
        if self.tail_se is not None:
            check_number("tail_se", self.tail_se, at_least=0)

    def fit(self, data: Triangle) -> BootstrapResult:
        """Simulate the reserves of a triangle, or of each segment of a book."""
        triangle, draws = as_triangle(data), int(self.draws)
        refuse_many_draws(draws, triangle.shape[0], "segments")
        seed = secrets.randbits(32) if self.seed is None else int(self.seed)
        development, tail_se = self._develop(triangle)
        completed, gaps = complete(triangle, development.timed_factors)
        of_ladder, payout = [*development.remarks, *gaps], development.payout
        base = project(triangle, _TITLE, {}, completed, remarks=of_ladder, payout=payout)
        model = ODPModel.of(triangle, development, tail_se)
        wanted = model.can_be_drawn & ~base.failed
        with Progress("Bootstrap", draws * int(wanted.sum()), enabled=self.progress) as bar:
            tally = simulate(model, wanted, Plan(draws, seed, self.together), bar.advance)

        is_stable = wanted & ~tally.is_unstable
        has_moments = is_stable | model.is_settled & ~base.failed
        means = np.where(is_stable[:, None, None], tally.means, 0.0)
        cumulative = np.where(
            is_stable[:, None, None], add_increments(triangle, means), base.cumulative
        )
        reserves = summed(base.cumulative[..., -1] - triangle.arrays.latest, triangle)
        remarks = [
            *of_ladder,
            *_model_remarks(model),
            *_selection_remarks(model, development, tail_se),
            *_draw_remarks(tally, is_stable, means.sum(axis=(1, 2)), reserves.total),
        ]
        columns = _errors(tally, has_moments) | {"chain_ladder": reserves}
        facts = self._draw_facts(model, development, seed)
        projection = project(triangle, _TITLE, facts, cumulative, columns, remarks, payout)
        return BootstrapResult(projection, model, tally, has_moments, self.progress)

    def _develop(self, triangle: Triangle) -> tuple[Development, Floats]:
        """Select the factors, and give each segment's `tail_se`, or NaN."""
        groups = develop_groups(triangle, self)
        development = join_groups(groups)
        given = [np.nan if own.tail_se is None else float(own.tail_se) for _, own, _ in groups]
        if development.payout is None and not np.isnan(given).all():
            raise PanelcredError(
                f"{spelling.setting('tail_se')} needs a tail other than 1. Give one with "
                f"{spelling.keyword('tail')}.",
                setting="tail_se",
            )
        return development, gather([rows for rows, _, _ in groups], given, ())

    def _draw_facts(self, model: ODPModel, development: Development, seed: int) -> dict[str, str]:
        facts = {
            "Draws": f"{self.draws:,}",
            "Seed": f"{seed}{', chosen at random' if self.seed is None else ''}",
            "Refit": "volume-weighted chain ladder, no tail",
            "Residuals": "Pearson, scaled by sqrt(n / (n - p)), not centred",
            "Process noise": "gamma",
        }
        if model.is_selected.any():
            facts |= self._facts() | _SELECTED
            if drops_extremes(model.averaging).any():
                facts["Extremes"] = "kept among the residuals; each draw drops its own"
            if (development.picked | development.replaced).any():
                facts["Set factors"] = (
                    "vary as an estimate would, and no less than the one replaced"
                )
            if development.payout is not None:
                error = "as if estimated from one origin" if self.tail_se is None else self.tail_se
                facts["Tail error"] = f"se {error}; normal, not refitted, with process noise"
        residuals = model.residuals
        if model.triangle.arrays.axes.segments is not None:
            shared = "together, from the same cells, process noise included"
            facts["Segments drawn"] = shared if self.together else "independently"
        elif np.isfinite(residuals.dispersion[0]):
            dispersion, degrees = format_number(residuals.dispersion[0]), residuals.degrees[0]
            facts["Dispersion"] = f"{dispersion}, with n - p = {degrees:,}"
        return facts


def _selection_remarks(model: ODPModel, development: Development, tail_se: Floats) -> list[Remark]:
    is_drawn = model.can_be_drawn[:, None]
    is_due = model.triangle.arrays.future_and_tail[..., 1:].any(axis=1)
    is_paid = model.projected[..., 1:].any(axis=1)
    degrees = model.residuals.degrees
    return [
        Remark(
            "No link ratio gives an estimate for {}. The factor varies as if it were estimated "
            "from one origin of average size.",
            model.unlinked & development.before_tail & is_paid & is_drawn,
            "step",
        ),
        Remark(
            "Your factor for {} is 1, and the link ratios in use show no development there, so it "
            "adds no error.",
            development.picked & (model.growth == 0) & is_due & ~is_paid,
            "step",
        ),
        Remark(
            "More ratios are dropped at one extreme than at the other. Unless those are faulty, "
            "that biases the factors, and the se does not include the bias.",
            (model.averaging.drop_highest != model.averaging.drop_lowest).any(axis=1)
            & model.can_be_drawn,
        ),
        Remark(
            f"{spelling.setting('tail_se')} is 1 or more: as much as all the losses before "
            "the tail. It is the error of the factor: for 5%, give 0.05.",
            tail_se >= 1,
            kind="percentage",
            setting="tail_se",
        ),
        Remark(
            f"There is no tail, so {spelling.setting('tail_se')} is not used.",
            (tail_se > 0) & ((model.growth == 0) | development.before_tail).all(axis=1),
            setting="tail_se",
        ),
        Remark(
            f"The dispersion rests on under {_FEW_DEGREES} degrees of freedom, so the se is itself "
            "very uncertain, and the outer quantiles are too close in. Use more link ratios.",
            model.is_selected & model.can_be_drawn & (degrees < _FEW_DEGREES),
        ),
    ]


def _errors(tally: Tally, has_moments: Bools) -> dict[str, Column]:
    variance = np.where(has_moments[:, None], tally.variance, np.nan)
    parts = variance * tally.process_share, variance * (1 - tally.process_share)
    return error_columns(*(Column(part[:, :-1], part[:, -1]) for part in parts))


def _model_remarks(model: ODPModel) -> list[Remark]:
    is_open, unfitted = ~model.is_settled, model.unfitted
    actual = without_rounding(
        changes(model.triangle.arrays.cumulative, model.triangle), model.triangle
    )
    is_undrawn = is_open & ~model.can_be_drawn & ~unfitted.any(axis=(1, 2))
    return [
        Remark(
            "Nothing is simulated, and the reserve is the chain ladder's: a factor that is zero "
            "or undefined leaves no fitted value at {}. Check the data, or use "
            f"{spelling.method('Mack')}.",
            unfitted & is_open[:, None, None],
            "cell",
            "no error",
        ),
        Remark(
            "Nothing is simulated, and the reserve is the chain ladder's: too few increments are "
            "fitted as other than zero to estimate the dispersion. Add origins, or pool segments.",
            is_undrawn & ~model.is_selected,
            level="no error",
        ),
        Remark(
            "Nothing is simulated, and the reserve is the chain ladder's: the link ratios in use "
            "are too few to estimate the dispersion. It takes two at some step that develops.",
            is_undrawn & model.is_selected,
            level="no error",
        ),
        Remark(
            "Fitted increments are negative at {}, which a Poisson model does not allow. Their "
            f"variance goes by their absolute size. {spelling.method('Mack')} needs no such "
            "device.",
            np.asarray((model.means < 0).any(axis=1)),
            "dev",
        ),
        Remark(
            "The increment at {} is not zero but is fitted as zero, because others cancel it. It "
            "has no residual, so the error leaves out that variation.",
            model.residuals.cancelled,
            "cell",
        ),
        Remark(
            "The increments at {} are all zero. They stay zero in every draw, and count in "
            "neither n nor p.",
            (actual == 0).any(axis=1)
            & ~((abs(actual) > 0) | (abs(model.means) > 0)).any(axis=1)
            & model.can_be_drawn[:, None],
            "dev",
        ),
    ]


def _draw_remarks(tally: Tally, is_stable: Bools, mean: Floats, ladder: Floats) -> list[Remark]:
    is_imprecise = (tally.sd_error > MAX_SD_ERROR) & is_stable[:, None]
    noise = np.sqrt(tally.variance[:, -1] / tally.plan.draws)
    copies = Counter(tally.fingerprints.values())
    has_twin = np.zeros_like(is_stable)
    has_twin[[at for at, key in tally.fingerprints.items() if copies[key] > 1]] = True
    return [
        Remark(
            "The error is withheld, and the reserve is the chain ladder's: the factor for {} "
            "divides by a pseudo sum that comes near zero, so a few draws dominate the mean and "
            "the variance. The quantiles remain, but distrust the outer ones. Use "
            f"{spelling.method('Mack')} or {spelling.method('GLMReserve')}, or a coarser grain.",
            tally.near_zero & tally.is_unstable[:, None],
            "step",
            "no error",
        ),
        Remark(
            f"In some draws the factor for {{}} divides by under {NEAR_ZERO:.0%} of its fitted "
            "sum. Such draws do not dominate here, but with another seed or more draws they may.",
            tally.near_zero & is_stable[:, None],
            "step",
        ),
        Remark(
            f"The total's se has a simulation error of over {MAX_SD_ERROR:.0%}. Use more draws.",
            is_imprecise[:, -1],
        ),
        Remark(
            "The se of {} rests on a few draws: its simulation error is over "
            f"{MAX_SD_ERROR:.0%}.",
            is_imprecise[:, :-1] & ~is_imprecise[:, -1:],
            "origin",
        ),
        Remark(
            f"The mean of the draws is over {_NOTABLE_BIAS:.0%} from the chain-ladder reserve, "
            "which simulation error does not explain. The residuals are skewed, or large beside "
            "the increments: look at them before relying on the distribution.",
            is_stable
            & (noise > 0)
            & (abs(mean - ladder) > np.maximum(_NOTABLE_BIAS * abs(ladder), 3 * noise)),
        ),
        Remark("Another segment has the same values, and so the same draws.", has_twin),
    ]
