"""The settings that choose development factors, for a whole book or for some of its segments."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Literal, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Ints
from panelcred.core.columns import as_pandas
from panelcred.core.errors import (
    PanelcredError,
    check_choice,
    check_number,
    count,
    plain,
    show,
    show_some,
    suggest,
)
from panelcred.reserving.base.method import ReserveEstimator
from panelcred.reserving.base.payout import check_decay
from panelcred.reserving.base.result import ReserveResult
from panelcred.reserving.chain_ladder.curves import CURVES
from panelcred.reserving.patterns.pattern import Pattern, shares_of
from panelcred.triangle.axes import Axes
from panelcred.triangle.grid import Grid

AVERAGES = {"volume": 1.0, "simple": 2.0, "regression": 0.0, "geometric": 2.0, "medial": 2.0}
Average: TypeAlias = Literal["volume", "simple", "regression", "geometric", "medial"]
OTHER = "other"  # in a dict by development, the key for the steps that it does not name
_BY_AGE = {"average": None, "latest": None, "drop_highest": 0, "drop_lowest": 0}
_ON_CURVE = {"tail_fit_from": None, "tail_attach_at": None, "force_tail": False}
_CURVED = (str, Pattern, ReserveEstimator)  # the tails that have a factor for every step
_MOST_SEGMENTS_SHOWN = 20
ENGINES = ("closed_form", "glm")
Factors: TypeAlias = (
    Mapping[Any, float] | Sequence[float | None] | pd.Series | pd.DataFrame | Pattern
)
TailSetting: TypeAlias = (
    float
    | Literal["exponential", "inverse_power", "weibull", "bondy"]
    | Pattern
    | ReserveEstimator
    | None
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Selection(ReserveEstimator):
    """The settings that `ChainLadder` describes, shared by the methods built on it."""

    # The settings that a segment may have of its own, beside those declared here.
    _further_by_segment: ClassVar[tuple[str, ...]] = ()

    average: Average | Mapping[Any, Average] | None = None
    variance_power: float | None = None
    weights: Any = None
    latest: int | Mapping[Any, int | None] | None = None
    drop_highest: int | Mapping[Any, int] = 0
    drop_lowest: int | Mapping[Any, int] = 0
    drop: Sequence[tuple[Any, Any]] = ()
    drop_diagonals: Sequence[Any] = ()
    factors: Factors | None = None
    tail: TailSetting = None
    tail_fit_from: Any = None
    tail_years: int = 100
    tail_attach_at: Any = None
    tail_decay: float | None = None
    force_tail: bool = False
    engine: Literal["closed_form", "glm"] = "closed_form"
    by_segment: Mapping[Any, Mapping[str, Any]] | None = None

    def __post_init__(self) -> None:
        for name in ("weights", "drop", "drop_diagonals", "factors", *_BY_AGE):
            object.__setattr__(self, name, _own_copy(getattr(self, name)))
        self._check_average()
        self._check_lists()
        self._check_tail()
        self._check_segments()

    def _check_average(self) -> None:
        check_choice("engine", self.engine, ENGINES)
        for average in _values(self.average):
            check_choice("average", average, [None, *AVERAGES])
            if self.engine == "glm" and average in ("geometric", "medial"):
                raise PanelcredError(
                    f"A {average} average is no coefficient of the GLM of the link ratios. Leave "
                    f"{spelling.keyword('engine')} out, or use another average.",
                    setting="engine",
                )
        if self.variance_power is not None:
            check_number("variance_power", self.variance_power)
            average = at_other_ages(self, "average")
            if average is not None and AVERAGES[average] != self.variance_power:
                meant = spelling.argument("variance_power", int(AVERAGES[average]))
                raise PanelcredError(
                    f"{spelling.argument('average', average)} means {meant}, "
                    f"not {self.variance_power:g}. Give only one of them.",
                    setting="variance_power",
                )
        for latest in _values(self.latest):
            if latest is not None:
                check_number("latest", latest, at_least=1, whole=True)
        for name in ("drop_highest", "drop_lowest"):
            for number in _values(getattr(self, name)):
                check_number(name, number, at_least=0, whole=True)

    def _check_lists(self) -> None:
        if not is_listed(self.drop) or not all(
            is_listed(cell) and len(cell) == 2 for cell in self.drop
        ):
            raise PanelcredError(
                f"{spelling.setting('drop')} must list (origin, development) pairs, as in "
                f"[(2021, 1)], not {show(self.drop)}.",
                setting="drop",
            )
        if not is_listed(self.drop_diagonals):
            raise PanelcredError(
                f"{spelling.setting('drop_diagonals')} must be a list, as in [2021], not "
                f"{show(self.drop_diagonals)}.",
                setting="drop_diagonals",
            )
        is_table = isinstance(self.factors, pd.DataFrame) and "factor" in self.factors
        is_whole = is_table or isinstance(self.factors, Pattern)
        if not (self.factors is None or is_whole or is_listed(self.factors, allow_sets=False)):
            raise PanelcredError(
                f"{spelling.setting('factors')} must be a list with one for each step, a dict or "
                "Series by development, a Pattern, or a fit's factors with their column 'factor', "
                f"not a {type(self.factors).__name__}.",
                setting="factors",
            )

    def _check_tail(self) -> None:
        if isinstance(self.tail, str):
            check_choice("tail", self.tail, CURVES)
        elif isinstance(self.tail, Pattern | ReserveEstimator):
            if self.tail_fit_from is not None:
                raise PanelcredError(
                    "A tail from a pattern or a method is not fitted to the factors. Leave out "
                    f"{spelling.setting('tail_fit_from')}.",
                    setting="tail_fit_from",
                )
        elif isinstance(self.tail, ReserveResult):
            raise PanelcredError(
                f"{spelling.setting('tail')} cannot be a fit. Give its pattern, as in "
                "fit.to_pattern(), or the method before it is fitted.",
                setting="tail",
            )
        elif self.tail is not None:
            check_number("tail", self.tail, above=0)
        check_choice("force_tail", self.force_tail, [True, False])
        for name, default in _ON_CURVE.items():
            is_given = (
                self.force_tail if name == "force_tail" else getattr(self, name) is not default
            )
            if is_given and not isinstance(self.tail, _CURVED):
                raise PanelcredError(
                    f"{spelling.setting(name)} needs a curve to fit. Add "
                    f"{spelling.argument('tail', 'exponential')}.",
                    setting=name,
                )
        check_decay(self.tail_decay, has_tail=self._may_have_tail())
        check_number("tail_years", self.tail_years, at_least=1, below=1001, whole=True)

    def _may_have_tail(self) -> bool:
        return self.tail is not None or isinstance(self.factors, pd.Series | pd.DataFrame | Pattern)

    def _check_segments(self) -> None:
        if self.by_segment is None:
            return
        if not isinstance(self.by_segment, Mapping) or not all(
            isinstance(settings, Mapping) for settings in self.by_segment.values()
        ):
            raise PanelcredError(
                f"{spelling.setting('by_segment')} must be a dict of settings for each segment, as "
                "in {'motor': {'latest': 3}}.",
                setting="by_segment",
            )
        allowed = [
            one.name for one in fields(Selection) if one.name not in ("engine", "by_segment")
        ]
        allowed += self._further_by_segment
        copied: dict[Any, dict[str, Any]] = {}
        for key, settings in self.by_segment.items():
            if unknown := [name for name in settings if name not in allowed]:
                raise PanelcredError(
                    f"{spelling.setting('by_segment')} gives {show(key)} the setting "
                    f"{show(unknown[0])}, which cannot differ by segment."
                    f"{suggest(unknown[0], allowed)} Choose from {', '.join(allowed)}.",
                    setting="by_segment",
                )
            copied[key] = {name: _own_copy(value) for name, value in settings.items()}
        object.__setattr__(self, "by_segment", copied)
        for key in copied:
            self._of_segment(key)

    def _of_segment(self, label: object) -> Self:
        """Lay over the book's settings those of each outer level of a label, and then its own."""
        given, parts = self.by_segment or {}, _as_tuple(label)
        changes: dict[str, Any] = {"by_segment": None}
        for key in [parts[0], *(parts[: depth + 1] for depth in range(len(parts)))]:
            if key in given:
                changes |= self._outdated_by(given[key]) | dict(given[key])
        try:
            return replace(self, **changes)
        except PanelcredError as error:
            raise in_segment(error, label) from None

    def _outdated_by(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Reset the settings that belong to an average or a tail that a segment replaces."""
        reset: dict[str, Any] = {}
        if "average" in settings or "variance_power" in settings:
            reset |= {"average": None, "variance_power": None}
        if "tail" in settings and not isinstance(settings["tail"], str):
            reset |= _ON_CURVE | ({"tail_decay": None} if settings["tail"] is None else {})
        return reset

    def _groups(self, axes: Axes) -> list[tuple[Ints, Self, object]]:
        keys = {_as_tuple(key): key for key in self.by_segment or {}}
        labels = [] if axes.segments is None else [_as_tuple(label) for label in axes.segments]
        members: dict[tuple[Any, ...], list[int]] = {}
        known: dict[tuple[Any, ...], None] = {}
        for at, label in enumerate(labels):
            outer = [label[:depth] for depth in range(len(label), 0, -1)]
            known |= dict.fromkeys(outer)
            members.setdefault(next((key for key in outer if key in keys), ()), []).append(at)
        if unknown := [given for key, given in keys.items() if key not in known]:
            raise _no_such_segment(unknown[0], axes)
        plain_book = replace(self, by_segment=None)
        return [
            (np.array(rows), self._of_segment(keys[key]) if key else plain_book, keys.get(key))
            for key, rows in members.items()
        ]

    def _facts(self) -> dict[str, str]:
        names = {1.0: "volume-weighted", 2.0: "simple", 0.0: "regression through the origin"}
        power, other = power_of(self), at_other_ages(self, "average")
        name = other if other in ("geometric", "medial") else names.get(power, "weighted")
        average = f"{name} (variance power {power:g})" + _exceptions(self.average)
        latest = at_other_ages(self, "latest")
        used = [
            ("all" if latest is None else f"latest {latest}") + _exceptions(self.latest, "latest ")
        ]
        used += [f"less {_show_all(list(map(tuple, self.drop)))}"] if len(self.drop) else []
        if len(self.drop_diagonals):
            used.append(f"less diagonal {_show_all(self.drop_diagonals)}")
        for end in ("highest", "lowest"):
            if given := getattr(self, f"drop_{end}"):
                number = at_other_ages(self, f"drop_{end}")
                used.append(f"less {end} {number:d}{_exceptions(given)}")
        used += (
            ["with your weights (the largest in use taken as 1)"]
            if self.weights is not None
            else []
        )
        engine = {"Engine": "statsmodels' GLM of the link ratios"} if self.engine == "glm" else {}
        tail = self._describe_tail()
        facts = {"Average": average, "Link ratios": ", ".join(used), "Tail": tail, **engine}
        if isinstance(self.factors, Pattern):
            facts = {"Factors": f"from a pattern: {shares_of(self.factors).source}"} | facts
            facts["Average"] += ", which the pattern replaces"
        return facts | self._describe_segments()

    def _describe_segments(self) -> dict[str, str]:
        given = list((self.by_segment or {}).items())
        facts = {
            f"But for {plain(key)}": ", ".join(map(_describe_setting, settings.items()))
            for key, settings in given[:_MOST_SEGMENTS_SHOWN]
            if settings
        }
        if rest := len(given[_MOST_SEGMENTS_SHOWN:]):
            facts["And"] = f"settings for {rest:,} more, as in {spelling.setting('by_segment')}"
        return facts

    def _describe_tail(self) -> str:
        if self.tail is None and isinstance(self.factors, Pattern):
            return "what the pattern leaves after the last age"
        if self.tail is None and self._may_have_tail():
            return "that of your factors, if they name the last development"
        if not isinstance(self.tail, _CURVED):
            return "none" if self.tail is None else f"{self.tail}, given"
        start = "" if self.tail_fit_from is None else f" from development {self.tail_fit_from}"
        years = count(self.tail_years, "year")
        if isinstance(self.tail, str):
            names = {"weibull": "Weibull", "bondy": "generalised Bondy"}
            curve = names.get(self.tail, self.tail.replace("_", " "))
            text = f"{curve}, fitted{start} and run for {years}"
        else:
            source = shares_of(self.tail).source if isinstance(self.tail, Pattern) else self.tail
            text = f"from a pattern: {source}" + f", run for {years}" * (self.tail_years < 100)
        if self.tail == "bondy" and not start:
            text = "Bondy, which repeats the factor before it"
        if self.tail_attach_at is not None:
            text += f", attached at development {self.tail_attach_at}"
        return text + ", forced" * self.force_tail


SelectionT = TypeVar("SelectionT", bound=Selection)


def power_of(selection: Selection) -> float:
    """Return the variance power of the steps that have no average of their own."""
    if selection.variance_power is None:
        return AVERAGES[at_other_ages(selection, "average") or "volume"]
    return float(selection.variance_power)


def at_other_ages(selection: Selection, setting: str) -> Any:
    """Give a setting's value at the steps that a dict by development does not name."""
    given = getattr(selection, setting)
    return given.get(OTHER, _BY_AGE[setting]) if isinstance(given, Mapping) else given


def segment_groups(selection: SelectionT, axes: Axes) -> list[tuple[Ints, SelectionT, object]]:
    """Split a book by `by_segment`. Each group has its positions, its settings and its key."""
    return selection._groups(axes)


def in_segment(error: PanelcredError, key: object) -> PanelcredError:
    """Say in an error whose settings it concerns."""
    lead = f"With {spelling.setting('by_segment')} for {show(key)}: "
    return PanelcredError(lead + str(error), kind=error.kind, setting=error.setting)


def _no_such_segment(key: object, axes: Axes) -> PanelcredError:
    lead = f"{spelling.setting('by_segment')} names {show(key)}"
    if axes.segments is None:
        return PanelcredError(
            f"{lead}, but a lone triangle has no segments. Give its settings directly, or keep it "
            "a book with select(...).",
            setting="by_segment",
        )
    outer = axes.segments.unique(0)
    return PanelcredError(
        f"{lead}, which the book does not have.{suggest(key, [*outer, *axes.segments])} Name a "
        f"segment, as in {show(axes.segments[0])}, or a value of {show(outer.name)}: "
        f"{show_some(outer, 12)}.",
        setting="by_segment",
    )


def _own_copy(value: Any) -> Any:
    return list(value) if isinstance(value, Iterator) else deepcopy(value)


def _as_tuple(label: object) -> tuple[Any, ...]:
    return label if isinstance(label, tuple) and label else (label,)


def _values(setting: object) -> list[Any]:
    return list(setting.values()) if isinstance(setting, Mapping) else [setting]


def _exceptions(setting: object, lead: str = "") -> str:
    """Word the steps that a dict by development names."""
    given = setting.items() if isinstance(setting, Mapping) else ()
    named = [
        f"{'the default' if value is None else f'{lead}{value}'} at development {plain(dev)}"
        for dev, value in given
        if dev != OTHER
    ]
    return f" but {' and '.join(named)}" if named else ""


def _describe_setting(setting: tuple[str, Any]) -> str:
    name, value = setting
    if isinstance(value, pd.Series | pd.DataFrame | np.ndarray):
        return f"your {name}"
    return f"{name}={value!r}" if isinstance(value, Mapping | list) else f"{name}={show(value)}"


def is_listed(value: object, *, allow_sets: bool = True) -> bool:
    """Tell whether a value lists others, as a table does not."""
    is_table = isinstance(as_pandas(value), pd.DataFrame)
    return pd.api.types.is_list_like(value, allow_sets=allow_sets) and not is_table


def _show_all(labels: Sequence[Any]) -> str:
    return show_some(labels, len(labels))


def refuse_repeats(steps: list[int], grid: Grid, setting: str) -> None:
    """Refuse a setting that names one step twice, under two spellings."""
    if repeated := [step for step in steps if steps.count(step) > 1]:
        raise PanelcredError(
            f"{spelling.setting(setting)} names the development {grid.devs[repeated[0]]} more than "
            "once. Keep one.",
            setting=setting,
        )


def step_at(grid: Grid, dev: object, setting: str) -> int:
    """Find the step that starts from a development."""
    if (step := grid.dev_at(dev, setting)) == len(grid.devs) - 1:
        raise PanelcredError(
            f"{spelling.setting(setting)} names the development {show(dev)}, which is the last. A "
            "step is named by the development that it starts from; beyond the last, use "
            f"{spelling.keyword('tail')}.",
            setting=setting,
        )
    return step
