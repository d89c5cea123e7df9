"""A later valuation's data, lined up with an earlier one's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from panelcred.core.arrays import Bools, Floats, Ints
from panelcred.core.errors import PanelcredError, count, show, show_some
from panelcred.core.periods import GRAIN_NAMES
from panelcred.reserving.base.emergence.outlook import OWN, Outlook
from panelcred.reserving.base.remarks import Remark
from panelcred.triangle.axes import Axes
from panelcred.triangle.triangle import Triangle
from panelcred.triangle.triangle_set import TriangleSet


def later_triangles(outlook: Outlook, later: object) -> dict[str, Triangle]:
    """Find the later triangle for each of a fit's forecasts that has one."""
    if isinstance(later, Triangle):
        return {OWN: later}
    if not isinstance(later, TriangleSet):
        raise PanelcredError(
            f"The later data must be a Triangle or a TriangleSet, not {type(later).__name__}. "
            "Give the data itself; pc.roll_forward takes a later fit."
        )
    if outlook.is_named:
        return {name: later[name] for name in outlook.forecasts if name == OWN or name in later}
    fitted = outlook.forecasts[OWN].triangle
    alike = [name for name in later.names if Match.of(fitted, later[name]).agreement > 0.9]
    if len(alike) != 1:
        raise PanelcredError(
            f"The fit is to one triangle, and its history does not tell which of "
            f"{show_some(later.names)} that is. Pick it, as in claims[{show(later.names[0])}]."
        )
    return {OWN: later[alike[0]]}


def match_segments(ours: Axes, theirs: Axes, names: tuple[str, str]) -> Ints:
    """Find each of our segments among theirs. Both must have the same ones."""
    if ours.segments is None and theirs.segments is None:
        return np.zeros(1, dtype=int)
    if ours.segments is None or theirs.segments is None:
        lone, book = names if ours.segments is None else names[::-1]
        raise PanelcredError(
            f"{lone} is fitted to a lone triangle but {book} to a book. Fit each to the same book, "
            "or to one segment of it."
        )
    positions, known = {label: at for at, label in enumerate(theirs.segments)}, set(ours.segments)
    for owner, other, extra in (
        (*names, [label for label in ours.segments if label not in positions]),
        (*names[::-1], [label for label in theirs.segments if label not in known]),
    ):
        if extra:
            raise PanelcredError(
                f"{owner[0].upper()}{owner[1:]} has segments that {other} lacks: "
                f"{show_some(extra, 3)}. Give both the same segments, with select(...)."
            )
    return np.array([positions[label] for label in ours.segments])


def origin_shift(earlier: Axes, later: Axes) -> int | None:
    """Count from the earlier first origin to the later, or give None if they are unlike periods."""
    ours, theirs = earlier.grid, later.grid
    shift, rest = divmod(theirs.start - ours.start, ours.origin_months)
    if rest or (ours.dated, ours.origin_months) != (theirs.dated, theirs.origin_months):
        return None
    pairs = zip(ours.origins[max(shift, 0) :], theirs.origins[max(-shift, 0) :], strict=False)
    return shift if ours.dated or all(str(one) == str(other) for one, other in pairs) else None


def shifted(values: Any, shift: int, n_origins: int, fill: Any = np.nan) -> Any:
    """Move the origin axis `shift` places on, in an array with room for `n_origins`."""
    moved = np.full((len(values), n_origins, *values.shape[2:]), fill)
    rows = np.arange(values.shape[1]) + shift
    fits = (rows >= 0) & (rows < n_origins)
    moved[:, rows[fits]] = values[:, fits]
    return moved


@dataclass(frozen=True, eq=False)
class Match:
    """Two triangles of the same segments and like origins. Arrays are on the earlier one's axes."""

    earlier: Triangle
    later: Triangle
    segments: Ints
    shift: int

    @classmethod
    def of(cls, earlier: Triangle, later: Triangle) -> Match:
        """Line two triangles up, or say why they cannot be."""
        ours, theirs = earlier.arrays.axes, later.arrays.axes
        if (ours.segments is None) != (theirs.segments is None):
            lone, book = ("earlier", "later") if ours.segments is None else ("later", "earlier")
            raise PanelcredError(
                f"The {lone} data is a lone triangle, but the {book} is a book. Take one segment "
                "of the book, or its sum()."
            )
        segments = match_segments(ours, theirs, ("the earlier valuation", "the later valuation"))
        if (shift := origin_shift(ours, theirs)) is None or not (
            -later.shape[1] < shift < earlier.shape[1]
        ):
            raise PanelcredError(
                f"The earlier origins, {ours.grid.describe()['Origins']}, do not match the later "
                f"ones, {theirs.grid.describe()['Origins']}. Give later data on the same origin "
                f"{GRAIN_NAMES[ours.grid.origin_months]}s; coarsen can join shorter ones."
            )
        if theirs.grid.valuation < ours.grid.valuation:
            raise PanelcredError(
                f"The valuations are in the wrong order: the later one is at {later.valuation}, "
                f"before the earlier at {earlier.valuation}. Swap them."
            )
        return cls(earlier, later, segments, shift)

    def take(self, values: Any, fill: Any = np.nan) -> Any:
        """Put an array of the later triangle on the earlier one's segments and origins."""
        return shifted(values[self.segments], self.shift, self.earlier.shape[1], fill)

    @property
    def stays(self) -> Bools:
        """The origins with a value at both valuations."""
        has_later = self.take(self.later.arrays.latest_at >= 0, False)
        return np.asarray((self.earlier.arrays.latest_at >= 0) & has_later)

    @property
    def ages(self) -> Ints:
        """The age of each later value, and never less than that of the earlier."""
        return np.where(self.is_newer, self._later_ages, self._earlier_ages)

    @property
    def is_newer(self) -> Bools:
        """The origins that the later data takes to a greater age."""
        return np.asarray(self.stays & (self._later_ages > self._earlier_ages))

    @property
    def restated(self) -> Floats:
        """How far the later data changes each earlier latest value."""
        ours = self.earlier.arrays
        again = np.take_along_axis(self._history, ours.latest_at[..., None], axis=2)[..., 0]
        again = np.where(self.is_newer, again, self.take(self.later.arrays.latest))
        return np.where(_differ(again, ours.latest), again - ours.latest, 0.0)

    @property
    def actual(self) -> Floats:
        """What has emerged since, apart from any restatement."""
        change = self.take(self.later.arrays.latest) - self.earlier.arrays.latest
        return np.where(self.is_newer, change - self.restated, 0.0)

    @property
    def agreement(self) -> float:
        """The share of the shared cells, zeros aside, that are unchanged; NaN if there are none."""
        ours, theirs = self.earlier.arrays.cumulative, self._history
        shared = abs(ours) + abs(theirs) > 0
        return float(1 - _differ(ours, theirs)[shared].mean()) if shared.any() else np.nan

    def facts(self) -> dict[str, str]:
        """Give the two valuations, for a summary."""
        start, end = (one.arrays.grid.describe()["Valuation"] for one in (self.earlier, self.later))
        return {"From": start, "To": f"{end}, {count(self._months, 'month')} later"}

    def exposure_remark(self) -> Remark:
        """Remark on the origins whose exposure the later data changes."""
        ours, theirs, marks = self.earlier.arrays.exposure, self.later.arrays.exposure, self.stays
        return Remark(
            "The exposure of {} has changed. What that moves counts as a changed assumption.",
            marks & (ours is not None and theirs is not None and _differ(ours, self.take(theirs))),
            "origin",
            kind="restated",
        )

    def interpolation_remark(self) -> Remark:
        """Remark on later ages that fall between the earlier triangle's."""
        grid = self.earlier.arrays.grid
        return Remark(
            "The later ages fall between those of the fit, so its pattern is interpolated. No se "
            "covers the error of that, which is largest in the youngest origin.",
            np.asarray(((self.ages - grid.first_age) % grid.dev_months != 0).any(axis=1)),
            kind="interpolated",
        )

    def remarks(self, name: str = "") -> list[Remark]:
        """Remark on restated history, and on origins that the later data lacks or leaves behind."""
        ours, grid = self.earlier.arrays, self.later.arrays.grid
        data, is_moved = f"The later {name}{' ' * bool(name)}data", self._months > 0
        is_seen = ~np.isnan(np.take_along_axis(self._history, ours.latest_at[..., None], axis=2))
        is_stale = self.stays & (ours.grid.starts + self.ages < grid.valuation)
        doubt = " Check that both hold the same kind of amounts, in the same unit."
        return [
            Remark(
                f"{data} restates the history at {{}}. A change in a latest value is shown as "
                "restated, apart from what has emerged since." + doubt * (self.agreement < 0.5),
                _differ(ours.cumulative, self._history),
                "cell",
                kind="restated",
            ),
            Remark(
                f"{data} ends at a younger age than before for {{}}. The difference is shown as "
                "restated.",
                self.stays & (self._later_ages < self._earlier_ages),
                "origin",
                kind="restated",
            ),
            Remark(
                f"{data} has no value at the earlier age of {{}}, so any restatement counts as "
                "having emerged since.",
                self.is_newer & ~is_seen[..., 0],
                "origin",
                kind="unchecked_history",
            ),
            Remark(
                f"{data} stops short of its valuation for {{}}. Development is expected only as "
                "far as the data goes.",
                is_stale & is_moved,
                "origin",
                kind="stale_origin",
            ),
            Remark(
                f"{data} has no value for {{}}, which the earlier had.",
                (ours.latest_at >= 0) & ~self.stays,
                "origin",
                kind="dropped_origin",
            ),
        ]

    @property
    def _months(self) -> int:
        return self.later.arrays.grid.valuation - self.earlier.arrays.grid.valuation

    @property
    def _earlier_ages(self) -> Ints:
        return self.earlier.arrays.grid.ages[self.earlier.arrays.latest_at]

    @property
    def _later_ages(self) -> Ints:
        theirs = self.later.arrays
        ages = np.where(theirs.latest_at >= 0, theirs.grid.ages[theirs.latest_at], 0)
        return np.asarray(self.take(ages, 0))

    @property
    def _history(self) -> Floats:
        """The earlier triangle's cells as the later one has them, or NaN."""
        ours, theirs = self.earlier.arrays.grid, self.later.arrays.grid
        columns = np.searchsorted(theirs.ages, ours.ages).clip(max=len(theirs.ages) - 1)
        cells = self.take(self.later.arrays.cumulative[..., columns])
        return np.where(theirs.ages[columns] == ours.ages, cells, np.nan)


def _differ(one: Floats, other: Floats) -> Bools:
    """Mark the values that are both known, and differ by more than rounding."""
    return np.asarray(abs(one - other) > 1e-9 * np.maximum(abs(one), abs(other)))
