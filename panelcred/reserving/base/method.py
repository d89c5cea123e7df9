"""The base of every reserving method, and what a method needs to build on the fit of another."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace
from functools import wraps
from inspect import isfunction
from typing import Any, ClassVar

import numpy as np

from panelcred.core import limits, spelling
from panelcred.core.contracts import Estimator
from panelcred.core.errors import PanelcredError, show_some
from panelcred.reserving.base.projection import Projection, as_triangle, data_remarks
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.base.settings import flatten
from panelcred.triangle.grid import refuse_many_cells
from panelcred.triangle.triangle import Triangle
from panelcred.triangle.triangle_set import TriangleSet, paid_or_first


class ReserveEstimator(Estimator):
    """The base of every reserving method. Extend it, with a ``fit``, for one of your own.

    A subclass may hold its settings as a dataclass, frozen or not, or set them in ``__init__``.
    Its ``fit`` is called only with a :class:`Triangle`, and must return a result for that
    triangle, such as :meth:`ReserveResult.from_increments` gives.

    In a book, a segment that cannot be fitted gets NaN and a reason, and the others go on. A lone
    triangle raises that reason.

    Attributes
    ----------
    needs_exposure : bool
        Set it to True in the class to have a triangle with no exposure refused before ``fit``.
    takes_set : bool
        Set it to True in the class to let ``fit`` be given a :class:`TriangleSet` as well. Build
        the result on its paid triangle, since reserves and backtests are measured from that.
    max_cells : int
        The largest book that ``fit`` is given. Lower it in a class that needs much memory.
    """

    needs_exposure: ClassVar[bool] = False
    takes_set: ClassVar[bool] = False
    max_cells: ClassVar[int] = limits.BOOK_CELLS

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if isfunction(fit := vars(cls).get("fit")):
            cls.fit = _with_checks(fit)  # type: ignore[method-assign]

    @abstractmethod
    def fit(self, data: Any) -> ReserveResult:
        """Estimate the reserves of a triangle, or of each segment of a book."""


def _with_checks(fit: Callable[..., object]) -> Callable[..., ReserveResult]:
    """Check what goes into a method's `fit` and what comes out, so that no method has to."""

    @wraps(fit)
    def checked(self: ReserveEstimator, data: object, *args: Any, **kwargs: Any) -> ReserveResult:
        name = type(self).__name__
        if self.takes_set and isinstance(data, TriangleSet):
            triangle = data[paid_or_first(data)]
        else:
            triangle = as_triangle(data)
        refuse_many_cells(*triangle.shape, limit=self.max_cells, method=spelling.method(name))
        if self.needs_exposure and triangle.arrays.exposure is None:
            how = " when building the triangle, or call with_exposure"
            raise PanelcredError(
                f"{spelling.method(name)} needs each origin's exposure, such as earned premium. "
                f"Give {spelling.keyword('exposure')}{spelling.phrase('or_with_exposure', how)}.",
                kind="no_exposure",
                setting="exposure",
            )
        result = _as_result(fit(self, data, *args, **kwargs), triangle, name)
        # A user's own estimator need not be frozen, so the fit keeps a copy of it.
        kept = self if type(self).__module__.startswith("panelcred.") else copy(self)
        projection = replace(
            workings(result).projection,
            settings=flatten(self),
            estimator=kept,
            claims=data if isinstance(data, TriangleSet) else None,
            saved=None,
        )
        return replace(result, _projection=projection)

    return checked


def _as_result(result: object, triangle: Triangle, name: str) -> ReserveResult:
    """Accept a result whose cells line up with the triangle's. It may run to later ages."""
    if not isinstance(result, ReserveResult):
        raise PanelcredError(
            f"{name}.fit returned {type(result).__name__}, not a ReserveResult. End it with "
            "return pc.ReserveResult.from_increments(data, increments, title=...)."
        )
    fitted = workings(result).projection.triangle
    if fitted is not triangle and not (
        fitted.shape[:2] == triangle.shape[:2]
        and fitted.valuation == triangle.valuation
        and fitted.segments.equals(triangle.segments)
        and np.array_equal(fitted.arrays.grid.ages[: triangle.shape[2]], triangle.arrays.grid.ages)
    ):
        raise PanelcredError(
            f"{name}.fit was given a triangle of shape {triangle.shape} as at "
            f"{triangle.valuation}, but returned a result for other segments or periods, of shape "
            f"{fitted.shape} as at {fitted.valuation}. Build the result on the triangle given."
        )
    return result


def as_set(data: object, needed: Iterable[str], method: str) -> TriangleSet:
    """Accept a set that has the triangles that a method needs."""
    names = list(dict.fromkeys(needed))
    if not isinstance(data, TriangleSet):
        raise PanelcredError(
            f"{spelling.method(method)} needs a TriangleSet with {show_some(names)}, not a "
            f"{type(data).__name__}. Build one with "
            f"TriangleSet({', '.join(f'{name}=...' for name in names)}) or TriangleSet.from_long.",
            kind="needs_set",
        )
    if lacking := [name for name in names if name not in data]:
        raise PanelcredError(
            f"{spelling.method(method)} needs {show_some(lacking)}, but the set has only "
            f"{show_some(data.names, 12)}. Build it with that name, or add one with assign.",
            kind="no_member",
        )
    return data


def check_method(setting: str, method: object) -> None:
    """Refuse what is not a reserving estimator."""
    if not isinstance(method, ReserveEstimator):
        raise PanelcredError(
            f"{setting} must be a reserving estimator that is not yet fitted, such as "
            f"pc.ChainLadder(), not {type(method).__name__}."
        )


def inner_remarks(inner: Projection, triangle: Triangle, lead: str = "") -> list[Remark]:
    """Return an inner fit's remarks, less those that `project` makes of the outer triangle."""
    repeated = {remark.kind: remark.marks for remark in data_remarks(triangle)}
    return [
        replace(
            remark,
            text=lead + remark.text,
            marks=remark.marks & ~repeated.get(remark.kind, np.False_),
        )
        for remark in inner.remarks
    ]
