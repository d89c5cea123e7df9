"""Sums, multiples and quotients of the cells of matched triangles."""

from dataclasses import replace
from typing import Any

import numpy as np

from panelcred.core.arrays import Floats, divide, without_residue
from panelcred.core.errors import PanelcredError, show
from panelcred.core.notes import Note
from panelcred.triangle.alignment import by_origin
from panelcred.triangle.arrays import TriangleArrays
from panelcred.triangle.matching import have_same_exposure

SIDES = "the left", "the right"
_ROLES = {True: "the divisor", False: "the multiplier"}


def added(first: TriangleArrays, second: TriangleArrays, sign: float) -> TriangleArrays:
    """Add or subtract. A cell that either lacks is missing."""
    are_totals = first.holds_cumulative or second.holds_cumulative
    left, right = (one.cumulative if are_totals else one.values for one in (first, second))
    values = without_residue(left + sign * right, abs(left) + abs(right))
    return replace(first, values=values, holds_cumulative=are_totals)


def common_exposure(
    first: TriangleArrays, second: TriangleArrays
) -> tuple[Floats | None, tuple[str, ...]]:
    """Keep exposure that both have. Otherwise it could be either's, or their sum."""
    if have_same_exposure(first, second):
        return first.exposure, ()
    return None, (_no_exposure("The two triangles did not have the same exposure"),)


def read_factors(arrays: TriangleArrays, given: Any, *, is_divisor: bool) -> Floats:
    """Lay out a number, or figures by origin, by segment and origin."""
    role = _ROLES[is_divisor]
    factors = by_origin(given, arrays.axes, role, arrays.present)
    if (lacking := np.isnan(factors) & arrays.present).any():
        raise PanelcredError(
            f"There is no figure in {role} for {name_origin(arrays, lacking)}. Give one for every "
            "origin, with 1 for no change."
        )
    return factors


def is_exposure(arrays: TriangleArrays, given: Any, factors: Floats) -> bool:
    """Tell whether figures by origin are named as exposure or premium, or equal the exposure."""
    name = str(getattr(given, "name", "")).lower()
    if "exposure" in name or "premium" in name:
        return True
    if arrays.exposure is None or np.isscalar(given):
        return False
    return bool((factors == arrays.exposure)[arrays.present].all())


def scaled(
    arrays: TriangleArrays, factors: Floats, *, is_divisor: bool
) -> tuple[TriangleArrays, tuple[str, ...]]:
    """Scale by segment and origin, and drop the exposure.

    A change of currency scales the exposure too, and a trend does not. Either guess would make
    some loss ratios wrong.
    """
    notes: tuple[str, ...] = ()
    if is_divisor and (is_zero := (factors == 0) & arrays.present).any():
        if not factors[arrays.present].any():
            raise PanelcredError("A triangle cannot be divided by zero. Check the divisor.")
        text = (
            "Origins that were divided by zero are missing. The first is "
            f"{name_origin(arrays, is_zero)}."
        )
        notes += (Note(text, kind="zero_divisor"),)
    if is_divisor and len(np.unique(factors[arrays.present])) > 1:
        text = (
            "The origins were divided by different figures, and still count as amounts, which sum "
            "and coarsen add up. For ratios, attach the figures with with_exposure, and divide by "
            ".exposure."
        )
        notes += (Note(text, kind="divided_by_origin"),)
    if arrays.exposure is not None:
        notes += (_no_exposure("The amounts were scaled"),)
    with np.errstate(over="ignore"):
        cells = factors[..., None]
        values = divide(arrays.values, cells) if is_divisor else arrays.values * cells + 0.0
    if np.isinf(values).any():
        raise PanelcredError(
            f"The scaled amounts are too large to hold. Check {_ROLES[is_divisor]}."
        )
    return replace(arrays, values=values, exposure=None), notes


def name_origin(arrays: TriangleArrays, marked: Any) -> str:
    """Name the first marked origin, and its segment in a book."""
    segment, origin = np.argwhere(marked)[0][:2]
    segments = arrays.axes.segments
    where = "" if segments is None else f" of segment {show(segments[segment])}"
    return f"origin {show(arrays.grid.origins[origin])}{where}"


def _no_exposure(reason: str) -> Note:
    text = f"{reason}, so the result has no exposure. Attach the right one with with_exposure."
    return Note(text, kind="exposure", setting="exposure")
