"""The hash by which a result records the triangles that it was fitted to."""

from panelcred.core.storage.provenance import data_hash
from panelcred.triangle.triangle import Triangle
from panelcred.triangle.triangle_set import TriangleSet


def triangle_hash(data: Triangle | TriangleSet) -> str:
    """Hash the labels, calendar, cells and exposure, but not the notes or the view."""
    if isinstance(data, TriangleSet):
        return data_hash(*(x for name in sorted(data) for x in (name, triangle_hash(data[name]))))
    arrays, grid = data.arrays, data.arrays.grid
    months = grid.start, grid.valuation, grid.origin_months, grid.dev_months, grid.first_age
    labels = arrays.axes.segments, grid.origins, grid.devs
    return data_hash(*labels, *months, arrays.holds_cumulative, arrays.values, arrays.exposure)
