"""The choice of one segment of a fit, for what only a single segment has."""

from collections.abc import Hashable

from panelcred.core import spelling
from panelcred.core.errors import PanelcredError, show
from panelcred.reserving.base.projection import Projection
from panelcred.triangle.alignment import find_segment


def named_segment(projection: Projection, segment: Hashable) -> int:
    """Return the position of the named segment. A lone triangle needs no name."""
    axes = projection.triangle.arrays.axes
    if axes.segments is None:
        if segment not in (None, "total"):
            raise PanelcredError(f"A lone triangle has no segment {show(segment)}. Leave it out.")
        return 0
    if segment is None:
        example = spelling.argument("segment", axes.segments[0])
        raise PanelcredError(
            f"Each segment has its own model. Name one, as in {example}.", setting="segment"
        )
    return find_segment(axes.segments, segment)


def fitted_segment(projection: Projection, segment: Hashable) -> int:
    """Return the position of the named segment, or raise the reason why it has no fit."""
    axes, at = projection.axes, named_segment(projection, segment)
    if projection.failed[at]:
        reason = next(remark for remark in projection.remarks if remark.segments[at])
        raise PanelcredError(f"Segment {show(segment)} has no fit. {reason.sentence(axes, at)}")
    return at
