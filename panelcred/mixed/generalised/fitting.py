"""The entry point: checks what the engine can fit, searches, and writes the record."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Floats, Ints
from panelcred.core.errors import PanelcredError
from panelcred.glm.densities import Density
from panelcred.glm.families import DEFAULT_LINKS, Family
from panelcred.mixed.generalised.design import Grouping
from panelcred.mixed.generalised.likelihood import FixedDesign, Likelihood
from panelcred.mixed.generalised.posterior import posterior_at
from panelcred.mixed.generalised.record import GeneralisedFit, by_level, plain
from panelcred.mixed.generalised.search import Peak, maximise
from panelcred.mixed.generalised.starts import starting_points


def fit_generalised(
    y: Floats,
    x: Floats,
    groupings: Sequence[Grouping],
    family: Family,
    *,
    weights: Floats | None = None,
    offset: Floats | float = 0.0,
    design_rows: Ints | None = None,
    nodes: int = 1,
    estimate_shape: bool = False,
    callback: Callable[[float], object] | None = None,
) -> GeneralisedFit:
    """Fit a generalised linear mixed model by maximum likelihood.

    The caller checks that all values are finite, that y is in the family's range, that X and each
    z have full rank, and that no fixed term separates the zeros from the rest.

    Parameters
    ----------
    y, weights, offset : ndarray
        Each row's response per unit of weight, its positive weight, and its offset.
    x, design_rows : ndarray
        The fixed design. If rows share rows of `x`, `design_rows` gives each row's.
    nodes : int
        The number of quadrature nodes, for one scalar grouping. 1 is Laplace's approximation.
    estimate_shape : bool
        Whether to estimate the negative binomial's theta, or the Tweedie's power, in place of the
        family's own.
    callback : callable
        Called after each evaluation with the share of the work that it stands for, as a guess. The
        shares add up to less than 1, so it can be the `advance` of ``Progress(label, total=1)``.
    """
    has_free_shape = estimate_shape and family.name in ("negative_binomial", "tweedie")
    if has_free_shape:
        family = replace(family, power=1.5 if family.name == "tweedie" else 1.0, theta=np.inf)
    order = sorted(range(len(groupings)), key=lambda at: -groupings[at].size)
    ordered = [plain(groupings[at]) for at in order]
    _check(family, ordered, nodes)
    likelihood = Likelihood(
        Density(family, y, np.ones(len(y)) if weights is None else weights),
        FixedDesign.of(x, design_rows, np.zeros(len(y)) + offset),
        ordered,
        nodes=nodes,
        has_free_shape=has_free_shape,
    )
    if callback is not None:
        likelihood.callback = _reporter(callback, 25 + _count_params(likelihood) * 2)
    if not (starts := starting_points(likelihood)):
        raise PanelcredError(
            "The likelihood has no finite value to start from. The response may not vary at all, "
            "or a response, weight or offset may be extreme. Check those columns.",
            kind="no_likelihood",
        )
    return _record(likelihood, maximise(likelihood, starts), order)


def _check(family: Family, ordered: Sequence[Grouping], nodes: int) -> None:
    if family.link != (link := DEFAULT_LINKS.get(family.name, "log")):
        raise PanelcredError(
            f"Maximum likelihood fits the {family.name} family with the {link} link only. Use "
            f"{spelling.argument('link', link)}.",
            setting="link",
        )
    if family.name == "tweedie" and not 1 < family.power <= 2:
        raise PanelcredError(
            f"Maximum likelihood needs a Tweedie power above 1 and at most 2, not "
            f"{family.power:g}. Give such a power, or use the poisson or gamma family.",
            kind="power_out_of_range",
        )
    if nodes > 1 and sum(grouping.n_terms for grouping in ordered) > 1:
        raise PanelcredError(
            "Quadrature takes one grouping with one random term, and this model has more. Use "
            f"{spelling.argument('quadrature', 1)}, which is Laplace's approximation.",
            setting="quadrature",
        )


def _reporter(callback: Callable[[float], object], usual: int) -> Callable[[], None]:
    """Report a falling share for each evaluation, so that the `usual` number makes 86%."""
    left = 1.0

    def report() -> None:
        nonlocal left
        share = 2 * left / usual
        left -= share
        callback(share)

    return report


def _count_params(likelihood: Likelihood) -> int:
    sizes = [block.stop - block.start for block in likelihood.blocks]
    others = likelihood.has_free_scale + likelihood.has_free_shape
    return len(likelihood.fixed.basis) + sum(size * (size + 1) // 2 for size in sizes) + others


def _record(likelihood: Likelihood, peak: Peak, order: Sequence[int]) -> GeneralisedFit:
    point, basis, design = peak.point, likelihood.fixed.basis, likelihood.design
    found, density = likelihood.evaluate(point), likelihood.density_at(point)
    assert found is not None
    covariances = found.mode.curvature.covariance.of_levels(design)
    modes = list(map(by_level, design.split(found.mode.effects), covariances, likelihood.triangles))
    roots = [point.factor[span, span] for span in likelihood.spans]
    places = np.argsort(order)
    dispersion_error, shape_error = _family_errors(likelihood, peak)
    return GeneralisedFit(
        family=density.family,
        params=basis @ point.fixed,
        covariance=basis @ peak.covariance[: len(basis), : len(basis)] @ basis.T,
        covariances=tuple(roots[at] @ roots[at].T for at in places),
        dispersion=float(density.dispersion),
        dispersion_error=dispersion_error,
        shape_error=shape_error,
        loglik=found.loglik,
        n_params=_count_params(likelihood),
        nodes=likelihood.nodes,
        converged=peak.converged,
        singular=not point.factor.any(axis=0).all(),
        modes=tuple(modes[at][0] for at in places),
        mode_covariances=tuple(modes[at][1] for at in places),
        _posterior=posterior_at(found.mode, found.cells),
        _order=tuple(order),
        _triangles=tuple(likelihood.triangles),
    )


def _family_errors(likelihood: Likelihood, peak: Peak) -> tuple[float, float]:
    """Return the standard errors of the dispersion and of theta or the power."""
    density, covariance = likelihood.density_at(peak.point), peak.covariance[-2:, -2:]
    slope, dispersion_error, shape_error = likelihood.shape_slope(peak.point), np.nan, np.nan
    is_tweedie = density.family.name == "tweedie"
    if likelihood.has_free_scale:
        gradient = np.array([1, -slope * np.log(likelihood.size)]) * density.dispersion
        dispersion_error = np.sqrt(gradient @ covariance @ gradient)
    if likelihood.has_free_shape and abs(slope) > 1e-5 * is_tweedie:
        shape_error = abs(slope) * np.sqrt(covariance[1, 1])
        shape_error *= 1.0 if is_tweedie else density.family.theta**2
    return float(dispersion_error), float(shape_error)
