"""Whether one model is a special case of another, and what the other adds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from panelcred.core.arrays import Floats, Ints, triangular_factor
from panelcred.core.errors import PanelcredError, show, show_some
from panelcred.core.formulas.observations import Observations
from panelcred.credibility.linear.autocorrelation import Autocorrelation
from panelcred.credibility.linear.record import LinearFit
from panelcred.mixed.columns import as_dense

# Below this share of its own length, what a column has outside a space is rounding error.
_INSIDE = 1e-8
_Model = TypeVar("_Model")


class Block(NamedTuple):
    """Random terms of one grouping that may be correlated with each other."""

    grouping: str
    names: list[str]
    z: Floats
    groups: Ints


class Addition(NamedTuple):
    """Parameters that only the larger model estimates; `bounded` of them cannot be negative."""

    text: str
    parameters: int
    bounded: int = 0


class Likelihoods(NamedTuple):
    """Two nested models, the smaller first, with likelihoods that compare.

    Attributes
    ----------
    sizes : list of int
        The numbers of their parameters.
    is_on_boundary : bool
        Whether the smaller fit is.
    groups : dict
        The number of groups in each grouping of the larger.
    remedy : str
        What to do if the larger has the lower likelihood.
    """

    labels: list[str]
    logliks: list[float]
    sizes: list[int]
    added: list[Addition]
    method: str
    observations: Observations
    is_on_boundary: bool
    groups: dict[str, int]
    notes: list[str]
    remedy: str


class NotNestedError(PanelcredError):
    """The first model has something that the second lacks."""


@dataclass(frozen=True, eq=False)
class ModelShape:
    """A model's design matrices and error structure, however its formula spells them.

    Attributes
    ----------
    rho, within : float or None
        Their values if they are held fixed. Independent errors have a `rho` of zero.
    calendar : (ndarray, ndarray) or None
        With AR(1) errors, each row's series, and its time in steps.
    """

    x: Floats
    offset: Floats
    names: list[str]
    blocks: list[Block]
    within: float | None = None
    rho: float | None = 0.0
    calendar: tuple[Ints, Floats] | None = None
    rho_may_be_negative: bool = True

    @classmethod
    def of(cls, fit: LinearFit, order: Ints) -> ModelShape:
        """Describe a fit, with its rows in the given order."""
        blocks, autocorrelation = [], fit.pricing.autocorrelation
        for portfolio in fit.pricing.groupings.portfolios:
            rows = portfolio.fitted_rows()
            z, groups = rows.z[order], rows.groups[order]
            blocks += [
                Block(portfolio.grouping, portfolio.random_names[at], z[:, at], groups)
                for at in portfolio.blocks
            ]
        offset = portfolio.fixed.offset(portfolio.observations.rows)[order]
        fixed = as_dense(rows.x)[order], offset, portfolio.fixed.names, blocks, fit.estimator.within
        if not isinstance(autocorrelation, Autocorrelation):
            return cls(*fixed)
        steps = (autocorrelation.times - autocorrelation.times.min()) / autocorrelation.step
        calendar = autocorrelation.series[order], steps[order]
        return cls(*fixed, fit.estimator.rho, calendar, autocorrelation.has_sign)

    @property
    def n_params(self) -> int:
        """The number of estimated parameters."""
        between = sum(_entries(len(block.names)) for block in self.blocks)
        return len(self.names) + between + (self.within is None) + (self.rho is None)

    def shares_contrasts(self, other: ModelShape) -> bool:
        """Tell whether restricted likelihoods compare. They depend on the scaling of X."""
        if len(self.names) != len(other.names):
            return False
        own, theirs = (np.log(triangular_factor(one.x).diagonal()).sum() for one in (self, other))
        return bool(abs(own - theirs) < _INSIDE)


def matching_order(own: Observations, theirs: Observations) -> Ints:
    """Find the first fit's rows among the second's, which must have the same data."""
    if own.n_fitted != theirs.n_fitted:
        raise PanelcredError(
            f"The fits have {own.n_fitted:,} and {theirs.n_fitted:,} rows, but likelihoods compare "
            "only on the same rows. Fit both to one table, without the rows that either has in "
            "left_out."
        )
    labels, order = theirs.rows.index, np.arange(own.n_fitted)
    if labels.is_unique and not np.array_equal(own.response, theirs.response):
        found = labels.get_indexer(own.rows.index)
        order = found if np.array_equal(np.sort(found), order) else order
    for name in ("response", "weights"):
        if not np.allclose(getattr(own, name), getattr(theirs, name)[order], rtol=1e-12, atol=0):
            raise PanelcredError(
                f"The fits differ in the {name} of their rows, so their likelihoods do not "
                "compare. Fit both to one table, with the same response and weights."
            )
    return order


def nest(
    first: _Model, second: _Model, adds: Callable[[_Model, _Model], list[Addition]]
) -> tuple[bool, list[Addition]]:
    """Tell whether the first model is the larger, and what the larger adds."""
    lacks = []
    for is_reversed, pair in [(False, (first, second)), (True, (second, first))]:
        try:
            added = adds(*pair)
        except NotNestedError as error:
            lacks.append(error)
            continue
        if not added:
            raise PanelcredError(
                "The two fits are of one model, so there is nothing to test. To choose between "
                "ways of estimating it, use holdout_test."
            )
        return is_reversed, added
    raise PanelcredError(
        f"Neither model is nested in the other: only the first has {lacks[0]}, and only the second "
        f"has {lacks[1]}. Test each against a model with both, or use holdout_test."
    )


def additions(smaller: ModelShape, larger: ModelShape) -> list[Addition]:
    """List what the larger model adds, or raise NotNestedError with what it lacks."""
    if lacking := _outside(smaller.x, smaller.names, larger.x):
        raise NotNestedError(f"the fixed terms {show_some(lacking)}")
    gap = smaller.offset - larger.offset
    if not np.allclose(smaller.offset, larger.offset, rtol=1e-12, atol=0) and _outside(
        gap[:, None], ["offset"], larger.x
    ):
        raise NotNestedError("its offset" if smaller.offset.any() else "no offset")
    fixed = Addition(
        f"fixed {show_some(_outside(larger.x, larger.names, smaller.x))}",
        len(larger.names) - len(smaller.names),
    )
    found = [fixed, *_random(smaller.blocks, larger.blocks), *_errors(smaller, larger)]
    return [addition for addition in found if addition.parameters]


def _random(smaller: list[Block], larger: list[Block]) -> list[Addition]:
    held: list[list[Block]] = [[] for _ in larger]
    for block in smaller:
        homes = (
            inside
            for inside, other in zip(held, larger, strict=True)
            if _same_groups(block.groups, other.groups)
            and not _outside(block.z, block.names, other.z)
        )
        if (home := next(homes, None)) is None:
            kind = "correlated random terms" if len(block.names) > 1 else "random term"
            raise NotNestedError(f"the {kind} {show_some(block.names)} by {show(block.grouping)}")
        home.append(block)
    found = []
    for inside, block in zip(held, larger, strict=True):
        sizes, by = [len(one.names) for one in inside], f"by {show(block.grouping)}"
        kept, size = sum(sizes), len(block.names)
        new = _outside(block.z, block.names, np.hstack([block.z[:, :0], *(b.z for b in inside)]))
        found += [
            Addition(f"random {show_some(new)} {by}", _entries(size) - _entries(kept), size - kept),
            Addition(f"correlation of the terms {by}", _entries(kept) - sum(map(_entries, sizes))),
        ]
    return found


def _errors(smaller: ModelShape, larger: ModelShape) -> list[Addition]:
    if larger.within is not None and smaller.within != larger.within:
        raise NotNestedError("a within variance other than the supplied one")
    if larger.rho is not None and smaller.rho != larger.rho:
        raise NotNestedError("independent errors" if smaller.rho == 0 else "its AR(1) correlation")
    if smaller.rho != 0 and smaller.calendar and larger.calendar:
        (series, steps), (other_series, other_steps) = smaller.calendar, larger.calendar
        if not (_same_groups(series, other_series) and np.allclose(steps, other_steps)):
            raise NotNestedError("AR(1) errors along its own risks and periods")
    frees_rho = larger.rho is None and smaller.rho is not None
    is_at_edge = smaller.rho == 0 and not larger.rho_may_be_negative
    return [
        Addition("AR(1) correlation", int(frees_rho), int(is_at_edge)),
        Addition("within variance", int(larger.within is None and smaller.within is not None)),
    ]


def _entries(size: int) -> int:
    return size * (size + 1) // 2


def _same_groups(first: Ints, second: Ints) -> bool:
    partner = np.zeros(first.max() + 1, dtype=int)
    partner[first] = second
    return bool(first.max() == second.max() and (partner[first] == second).all())


def _outside(columns: Floats, names: list[str], space: Floats) -> list[str]:
    """Name the columns that those of `space` do not span."""
    rest = columns
    if space.size:
        basis = np.linalg.qr(space)[0]
        rest = columns - basis @ (basis.T @ columns)
    is_outside = np.linalg.norm(rest, axis=0) > _INSIDE * np.linalg.norm(columns, axis=0)
    return [name for name, outside in zip(names, is_outside, strict=True) if outside]
