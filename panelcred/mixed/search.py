"""Finds the Λ of greatest likelihood, on the boundary or inside it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from panelcred.core.arrays import Floats
from panelcred.core.progress import tick
from panelcred.mixed.likelihood import CurvedSurface, Likelihood, Surface, slopes_at
from panelcred.mixed.model import CholeskyModel, principal_axes
from panelcred.mixed.newton import Summit, climb_together

_MAX_ROUNDS = 25
_MANY_GROUPS = 10_000
# A climb that ends with a size below this may have been on its way to zero.
_SMALL_SIZE = 0.05
# Climbs that end within this deviance of each other have found one peak.
_SAME_PEAK = 0.01
# A fit has converged when the deviance has less than this left to gain.
CONVERGED = 1e-6


@dataclass(frozen=True, eq=False)
class Optimum:
    """A factor Λ and its deviance. A direction with no variance is an exactly zero column."""

    factor: Floats
    deviance: float
    converged: bool = False

    @property
    def singular(self) -> bool:
        """Whether ΛΛ' lies on the boundary."""
        return not self.factor.any(axis=0).all()


def maximise(
    likelihood: Surface, starts: Sequence[Floats], optimizer: str = "bfgs", *, newton: bool = True
) -> Optimum:
    """Climb from each start, and refine the highest peak with Newton steps.

    With `newton`, steps from the average information go before BFGS, which is then needed only
    if they do not settle, or end on several peaks: its other paths may find a higher one. Any other
    of statsmodels' optimisers climbs all the way.
    """
    if newton and optimizer == "bfgs" and isinstance(likelihood, Likelihood | CurvedSurface):
        summit = _climb_by_newton(likelihood, np.array(starts))
        factor = summit.factor
        if summit.smallest < _SMALL_SIZE:
            factor = snap_to_boundary(likelihood, factor).factor
        best = _polish(likelihood, factor, summit)
        has_one_peak = summit.worst < summit.deviance + _SAME_PEAK
        if has_one_peak and best.converged and leave_boundary(likelihood, best) is None:
            return best
        starts = [best.factor] if has_one_peak else [best.factor, *starts]
    peaks = [_climb(likelihood, start, optimizer) for start in starts]
    best = min(peaks, key=lambda peak: peak.deviance)
    for _ in range(_MAX_ROUNDS):
        best = _polish(likelihood, best.factor)
        inside = leave_boundary(likelihood, best)
        if inside is None and best.converged:
            return best
        best = _climb(likelihood, best.factor if inside is None else inside, optimizer)
    return best


def _climb_by_newton(likelihood: Surface, starts: Floats) -> Summit:
    """Return the highest point that second-order steps reach from the starts."""
    batches = likelihood.batches(starts) if isinstance(likelihood, Likelihood) else starts[:, None]
    slopes, is_alone = partial(slopes_at, likelihood), len(starts) == 1
    peaks = [climb_together(slopes, some, likelihood.blocks, is_alone=is_alone) for some in batches]
    best = min(peaks, key=lambda peak: peak.deviance)
    return best._replace(worst=max(peak.worst for peak in peaks))


def snap_to_boundary(likelihood: Surface, factor: Floats) -> Optimum:
    """Set to zero each direction of variance whose removal does not lower the likelihood."""
    basis, sizes = principal_axes(likelihood, factor)
    deviance = likelihood.deviance(basis * sizes)
    for direction in np.argsort(sizes):
        if sizes[direction] > 0:
            fewer = np.where(np.arange(len(sizes)) == direction, 0.0, sizes)
            without = likelihood.deviance(basis * fewer)
            if without <= deviance + rounding_error(likelihood):
                sizes, deviance = fewer, without
    return Optimum(basis * sizes, deviance)


def _settle(likelihood: Surface, model: CholeskyModel, params: Floats, deviance: float) -> Optimum:
    """Snap to the boundary, unless every variance is clearly above zero."""
    factor = model.factor(params)
    if _is_clearly_interior(model, params):
        return Optimum(factor, deviance)
    return snap_to_boundary(likelihood, factor)


def _is_clearly_interior(model: CholeskyModel, params: Floats) -> bool:
    """Tell whether the smallest variance is several standard errors above zero."""
    smallest = np.linalg.svd(model.cholesky(params), compute_uv=False)[-1]
    return is_clearly_positive(smallest, model.likelihood.n_groups)


def is_clearly_positive(size: float, n_groups: int) -> bool:
    """Tell whether a size along a principal axis is several standard errors above zero."""
    return bool(size**4 * n_groups > 100)


def rounding_error(likelihood: Surface) -> float:
    """Bound the rounding error of a deviance, which grows with the number of rows."""
    return 1e-10 + 2e-14 * likelihood.degrees_of_freedom


def _climb(likelihood: Surface, factor: Floats, optimizer: str) -> Optimum:
    """Run the optimiser, again in fresh coordinates if it went far from those it started in."""
    for _ in range(_MAX_ROUNDS):
        model = CholeskyModel(likelihood, factor)
        tick()
        params = model.climb(optimizer)
        factor = model.factor(params)
        if model.loglike(params) < 1e-3 or np.abs(params - model.start).max() < 0.1:
            peak = _settle(likelihood, model, params, model.slope(params)[0])
            inside = leave_boundary(likelihood, peak)
            if inside is None:
                return peak
            factor = inside
    return snap_to_boundary(likelihood, factor)


def _polish(likelihood: Surface, factor: Floats, near: Summit | None = None) -> Optimum:
    """Take Newton steps, and judge convergence by their predicted gain, which has no units.

    The Hessian is taken once, and each step's change in the score corrects it, as in BFGS. It
    comes from the average information after second-order steps, which ended `near` here.
    """
    model = CholeskyModel(likelihood, factor, None if near is None else near.roots)
    params, gain = model.start, 0.0
    if len(params):
        hessian = model.hessian(params) if near is None else model.approximate_hessian()
        score, height = model.score(params), model.loglike(params)
        curvatures, axes = np.linalg.eigh(hessian)
        inverse = axes / np.maximum(np.abs(curvatures), 1e-8) @ axes.T
        units = np.maximum(model.sizes, 1)[np.nonzero(model.free)[0]]
        # Only among many groups is the average information close enough to trust at once.
        is_large = likelihood.n_groups > _MANY_GROUPS
        previous, negligible = (near.last_step, 3e-8) if near and is_large else (0.0, 1e-9)
        for _ in range(_MAX_ROUNDS):
            tick()
            step = inverse @ score
            gain, length = float(score @ step), np.abs(step / units).max()
            if length < 1e-10:
                break
            # The next step would be shorter in the same ratio. If that is next to nothing, this
            # one needs no check, which saves a pass over all the groups.
            if length**2 < negligible * previous:
                deviance, left = model.slope(params)[0] - gain, gain * (length / previous) ** 2
                return _finish(likelihood, model, params + step, deviance, left)
            if model.loglike(params + step) < height - rounding_error(likelihood):
                if gain >= CONVERGED:
                    # A step overshoots where the curvature is near zero. A shorter one moves on
                    # from there, so that the next round has a better Hessian.
                    shorter = (params + step / 4**cut for cut in range(1, 6))
                    params = next((one for one in shorter if model.loglike(one) > height), params)
                break
            params, change, previous = params + step, score, length
            score, height = model.score(params), model.loglike(params)
            change = change - score
            if length > 1e-8 and step @ change > 0.1 * gain:
                keep = np.eye(len(step)) - np.outer(step, change) / (step @ change)
                inverse = keep @ inverse @ keep.T + np.outer(step, step) / (step @ change)
    # The average information can understate the gain along a ridge, so it gets a margin.
    margin = 1 if near is None else 1000
    return _finish(likelihood, model, params, model.slope(params)[0], margin * gain)


def _finish(
    likelihood: Surface, model: CholeskyModel, params: Floats, deviance: float, gain: float
) -> Optimum:
    """Settle on a point. It has converged if it kept its rank and has no `gain` to speak of."""
    polished = _settle(likelihood, model, params, deviance)
    same_rank = polished.factor.any(axis=0).sum() == (model.sizes > 0).sum()
    return Optimum(polished.factor, polished.deviance, bool(same_rank and gain < CONVERGED))


def leave_boundary(likelihood: Surface, peak: Optimum) -> Floats | None:
    """Return a better Λ of higher rank, if the gradient in ΛΛ' points to one.

    The score in Λ is zero in a zero column whether or not variance there would help, so an
    optimiser cannot tell.
    """
    if not peak.singular:
        return None
    basis, sizes = principal_axes(likelihood, peak.factor)
    gradient = likelihood.with_z_basis(basis).slope(np.diag(sizes))[1]
    for block in likelihood.blocks:
        null = block.start + np.flatnonzero(sizes[block] == 0)
        slopes, directions = np.linalg.eigh(gradient[np.ix_(null, null)])
        if not len(null) or slopes[0] >= 0:
            continue
        for size in 10.0 ** np.arange(0, -4.5, -0.5):
            inside = basis * sizes
            inside[:, null[0]] = size * basis[:, null] @ directions[:, 0]
            if likelihood.deviance(inside) < peak.deviance - 10 * rounding_error(likelihood):
                return inside
    return None
