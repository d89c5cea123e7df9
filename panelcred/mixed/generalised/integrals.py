"""The integral over the effects, by Laplace's approximation or quadrature, and its exact slopes.

With l the cells' kernels, g their slopes and W their curvatures at the mode, Laplace gives

    log L = Σ l - u'u/2 - log|H|/2.

The mode moves with the parameters, which matters only through W in the last term.
"""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import special

from panelcred.core.arrays import Floats
from panelcred.glm.densities import Kernel
from panelcred.mixed.generalised.cells import Cells, Sensitivity
from panelcred.mixed.generalised.curvature import Curvature
from panelcred.mixed.generalised.design import RandomDesign

_MAX_STEPS = 200


class Mode(NamedTuple):
    """The peak of the posterior: u, b = Λu and Zb, with the kernels and the curvature there.

    `remainder` is how far one more Newton step would move each cell. It is tiny, but a large
    curvature would magnify it into an error in the slopes.
    """

    spherical: Floats
    effects: Floats
    shift: Floats
    kernel: Kernel
    curvature: Curvature
    remainder: Floats

    @property
    def slope(self) -> Floats:
        """The kernels' slopes after that step."""
        return self.kernel.slope - self.kernel.curvature * self.remainder


class Integral(NamedTuple):
    """A log-likelihood, its slope in each grouping's ΛΛ', and how it depends on the cells."""

    value: float
    by_covariance: Sequence[Floats]
    by_cells: Iterable[Sensitivity]


def find_mode(
    design: RandomDesign, roots: Sequence[Floats], cells: Cells, guess: Floats
) -> Mode | None:
    """Take Newton steps from a guess at the effects. Return None if they overflow or never end."""
    spherical = design.transform([np.linalg.pinv(root) for root in roots], guess)
    is_normal, previous = cells.density.family.name == "normal", np.inf
    for iteration in range(_MAX_STEPS):
        effects = design.transform(roots, spherical)
        kernel = cells.at(shift := design.spread(effects))
        curvature = Curvature(design, roots, kernel.curvature)
        step, move = newton_step(curvature, kernel.slope, spherical)
        longest = float(np.abs(move).max())
        if not np.isfinite(longest + curvature.log_determinant):
            break
        if iteration if is_normal else longest < 1e-10 or previous / 2 < longest < 1e-6:
            return Mode(spherical, effects, shift, kernel, curvature, move)
        spherical = spherical + (step if is_normal else shorten(design, step, move))
        previous = longest
    return None


def newton_step(curvature: Curvature, slopes: Floats, spherical: Floats) -> tuple[Floats, Floats]:
    """Return the step in u, and how far it moves each cell."""
    design = curvature.design
    force = design.transform(curvature.transposed, design.collect(slopes)) - spherical
    step = curvature.solve(force)
    return step, design.spread(design.transform(curvature.roots, step))


def shorten(design: RandomDesign, step: Floats, move: Floats) -> Floats:
    """Cut a step that moves a predictor by d to log(1 + d). A lone grouping's levels each have a d.

    No family's curvature grows faster than e^d, so such a step always climbs (Bach, 2010).
    """
    longest = np.abs(move).max()
    if longest < 0.1:
        return step
    if len(design.groupings) > 1:
        return np.asarray(step * np.log1p(longest) / longest)
    grouping = design.groupings[0]
    lengths = np.full(grouping.n_levels + 1, 1e-300)
    np.maximum.at(lengths, grouping.levels, np.abs(move))
    return np.asarray(step * np.tile(np.log1p(lengths) / lengths, grouping.n_terms))


def laplace(mode: Mode, information: Sequence[Floats]) -> Integral:
    """Integrate as if the posterior were normal. `information` is the curvature's."""
    kernel, curvature, design = mode.kernel, mode.curvature, mode.curvature.design
    value = kernel.value.sum() - (mode.spherical @ mode.spherical + curvature.log_determinant) / 2
    by_curvature = -curvature.variances() / 2
    by_shift = by_curvature * kernel.skew
    by_slope = curvature.response(by_shift)
    scores = design.split(design.collect(mode.slope))
    pulls = design.split(design.collect(by_shift - kernel.curvature * by_slope))
    by_covariance = [
        (score @ (score + pull).T + pull @ score.T - own) / 2
        for score, pull, own in zip(scores, pulls, information, strict=True)
    ]
    by_cells = Sensitivity(mode.shift, 1.0, by_slope + mode.remainder, by_curvature)
    return Integral(value, by_covariance, [by_cells])


def quadrature(mode: Mode, cells: Cells, n_nodes: int) -> Integral:
    """Integrate one scalar effect by Gauss-Hermite nodes, centred and scaled at each level's mode.

    The slopes allow for the nodes' moving, so they are exact for any number of nodes.
    """
    grouping, root = mode.curvature.design.groupings[0], mode.curvature.roots[0].item()
    z, levels, peak = grouping.terms[0], grouping.levels, mode.spherical
    width = mode.curvature.widths
    nodes, weights = special.roots_hermitenorm(n_nodes)
    nodes, weights = nodes[weights > 0], weights[weights > 0] / weights.sum()

    def shift_at(node: float) -> Floats:
        return grouping.spread(root * (peak + width * node)[None])

    top = grouping.total(mode.kernel.value) - peak**2 / 2
    masses, (first, second) = np.empty((len(nodes), len(peak))), np.zeros((2, len(peak)))
    for mass, node, weight in zip(masses, nodes, weights, strict=True):
        kernel, u = cells.at(shift_at(node)), peak + width * node
        fall = grouping.total(kernel.value) - u**2 / 2 - top
        mass[:] = np.exp(fall + (node**2 / 2 + np.log(weight)))
        score = np.where(mass > 0, mass * grouping.collect(kernel.slope)[0], 0.0)
        first += score
        second += score * node
    total = masses.sum(axis=0)
    masses, first, second = masses / total, first / total, second / total
    mean, square = nodes @ masses, nodes**2 @ masses

    score, products = grouping.collect(mode.slope)[0], mode.curvature.products[0][0, 0]
    skew = grouping.collect(z**2 * mode.kernel.skew)[0]
    by_curvature = -(1 + width * (root * second - peak * mean - width * square)) * width**2 / 2
    by_slope = (root * first - peak - width * mean + by_curvature * root**3 * skew) * width**2
    by_root = peak * first + width * second + by_slope * (score - root * peak * products)
    by_root += by_curvature * root * (2 * products + root * peak * skew)
    at_mode = Sensitivity(
        mode.shift, 0.0, root * z * by_slope[levels], (root * z) ** 2 * by_curvature[levels]
    )
    # A node with no mass may lie where the kernel overflows.
    at_nodes = (
        Sensitivity(np.where(share > 0, shift_at(node), mode.shift), share)
        for node, share in zip(nodes, (mass[levels] for mass in masses), strict=True)
    )
    value = np.sum(top + np.log(total * width))
    return Integral(value, [np.array([[by_root.sum() / (2 * root)]])], chain([at_mode], at_nodes))
