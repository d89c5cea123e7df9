"""Ultimates that the actuary sets, each with its reason."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from panelcred.core.errors import PanelcredError, check_number, count, show
from panelcred.triangle.alignment import find_segment
from panelcred.triangle.axes import Axes
from panelcred.triangle.grid import Grid


@dataclass(frozen=True, kw_only=True)
class Override:
    """An ultimate that takes the place of a :class:`Review`'s weighted one, and the reason.

    Parameters
    ----------
    origin : label
    ultimate : float
    reason : str
        It is shown in the summary, the workbook and the result's ``overrides``.
    segment : label, optional
        Needed in a book of several segments.
    as_at : a valuation, optional
        The one valuation at which it holds. Without it, it holds at every valuation that has the
        origin, and a backtest that would use it is refused as hindsight.
    """

    origin: Any
    ultimate: float
    reason: str
    segment: Hashable = None
    as_at: Any = None

    def __post_init__(self) -> None:
        check_number("ultimate", self.ultimate)
        if not isinstance(self.reason, str) or not self.reason.strip():
            raise PanelcredError(
                f"The override of origin {show(self.origin)} needs a reason, in words.",
                setting="reason",
            )


class Placed(NamedTuple):
    """An override that holds, with the positions of its segment and origin."""

    segment: int
    origin: int
    override: Override


def read_overrides(overrides: Any) -> tuple[Override, ...]:
    """Accept one override or several."""
    listed = overrides if isinstance(overrides, list | tuple) else [overrides]
    if overrides is None:
        return ()
    if not all(isinstance(one, Override) for one in listed):
        raise PanelcredError(
            "overrides must be a list of pc.Override(origin=..., ultimate=..., reason=...).",
            setting="overrides",
        )
    return tuple(listed)


def _why_unused(override: Override, grid: Grid) -> str:
    """Say why an override does not hold at a valuation, or nothing if it does."""
    if override.as_at is not None:
        is_now = grid.read_end(override.as_at, "An override's as_at") == grid.valuation
        return "" if is_now else f"it is for the valuation {show(override.as_at)}"
    [position] = grid.find_origins([override.origin])
    is_later = position is not None and position >= len(grid.origins)
    return "that origin is later than this valuation's last" if is_later else ""


def refuse_undated(override: Override, grid: Grid) -> None:
    """Keep out of a backtest an override that may have been set with later knowledge."""
    if override.as_at is None and not _why_unused(override, grid):
        raise PanelcredError(
            f"The override of origin {show(override.origin)} has no date, so as at "
            f"{grid.valuation_label} it may rest on hindsight. Give it the as_at of the valuation "
            "for which it was set.",
            setting="overrides",
        )


def place_overrides(overrides: Sequence[Override], axes: Axes) -> tuple[list[Placed], list[str]]:
    """Find the overrides that hold at this valuation, with notes on unused and undated ones."""
    placed: dict[tuple[int, int], Placed] = {}
    notes, undated = [], []
    for override in overrides:
        where = "" if override.segment is None else f" in segment {show(override.segment)}"
        name = f"origin {show(override.origin)}{where}"
        if why := _why_unused(override, axes.grid):
            notes.append(f"The override of {name} is not used, as {why}.")
            continue
        at = _segment_at(override, axes, name), axes.grid.origin_at(override.origin, "overrides")
        if at in placed:
            raise PanelcredError(
                f"Two overrides set {name} at this valuation. Drop one, or give each its as_at.",
                setting="overrides",
            )
        placed[at] = Placed(*at, override)
        undated += [name] * (override.as_at is None)
    if undated:
        rest = f" and {count(len(undated) - 1, 'other')}" * (len(undated) > 1)
        notes.append(
            "An override with no as_at holds at every valuation, whatever has emerged since it "
            f"was set. Check that this is meant for {undated[0]}{rest}."
        )
    return [placed[at] for at in sorted(placed)], notes


def _segment_at(override: Override, axes: Axes, name: str) -> int:
    if override.segment is None and axes.n_segments == 1:
        return 0
    if axes.segments is None:
        remedy = "is for a book, but these claims have no segments. Leave its segment out."
    elif override.segment is None:
        remedy = f"needs its segment, as in segment={show(axes.segments[0])}."
    else:
        try:
            return find_segment(axes.segments, override.segment)
        except PanelcredError:
            remedy = f"names no segment of the book. Name one as in {show(axes.segments[0])}."
    raise PanelcredError(f"The override of {name} {remedy}", setting="overrides")
