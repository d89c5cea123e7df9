"""Remarks on a fit, each tied to the segments, origins or cells that it concerns."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from panelcred.core import limits, spelling
from panelcred.core.arrays import Bools, Floats, Ints, any_along
from panelcred.core.errors import PanelcredError, count, show, show_some
from panelcred.core.formatting import format_rounded
from panelcred.core.notes import Note
from panelcred.triangle.axes import Axes
from panelcred.triangle.grid import Grid

Place = Literal["segment", "origin", "dev", "step", "cell", "link"]
Level = Literal["no reserve", "no error", "note"]
LEVELS: tuple[Level, ...] = ("no reserve", "no error", "note")
Figures = Callable[[int], Mapping[str, str]]
_MOST_RUNS = 4
_MOST_GROUPS = 3


@dataclass(frozen=True, eq=False)
class Remark:
    """A sentence, and where it holds. It is worded only when read, which keeps books fast.

    Attributes
    ----------
    text : str
        ``{}`` in it stands for the places.
    marks : ndarray of bool
        By segment, and then by the axes of `place`: a step or link is counted by the development
        that it starts from.
    level : {"no reserve", "no error", "note"}
        Whether the marked segments lose their reserve, lose a standard error, or lose nothing.
    kind : str, optional
        A name for what it says, where code needs to tell it from others without reading the text.
    setting : str, optional
        The setting that is at fault, or that is the remedy.
    figures : callable, optional
        Given a segment's position, the words for each ``{name}`` in the text. One that a result
        keeps must be picklable, as those of :func:`by_segment` are.
    """

    text: str
    marks: Bools
    place: Place = "segment"
    level: Level = "note"
    _: KW_ONLY
    kind: str | None = None
    setting: str | None = None
    figures: Figures | None = None

    @property
    def segments(self) -> Bools:
        """Which segments it concerns."""
        return any_along(self.marks.reshape(len(self.marks), -1), 1)

    def take(self, segments: Ints) -> "Remark":
        """Carry it to another book, each of whose segments gives the position of one of these."""
        figures = None if self.figures is None else partial(_figures_of, self.figures, segments)
        return replace(self, marks=self.marks[segments], figures=figures)

    def words(self, segment: int) -> dict[str, str]:
        """Give one segment's figures, by their names in the text."""
        return {} if self.figures is None else dict(self.figures(segment))

    def worded(self, segment: int) -> str:
        """Put one segment's figures into the text, but not its places."""
        text = self.text
        for name, words in self.words(segment).items():
            text = text.replace(f"{{{name}}}", words)
        return text

    def sentence(self, axes: Axes, segment: int) -> str:
        """Word it for one segment."""
        text = self.worded(segment)
        if self.place == "segment":
            return text
        return text.replace("{}", self._places(axes.grid, segment))

    def detached(self, grid: Grid) -> "Remark":
        """Put its places into words, so that it can go with a pattern to any other calendar."""
        if self.place == "segment":
            return self
        text, figures = self.text.replace("{}", "{places}"), partial(self._with_places, grid)
        return replace(self, text=text, marks=self.segments, place="segment", figures=figures)

    def _with_places(self, grid: Grid, segment: int) -> dict[str, str]:
        return {**self.words(segment), "places": self._places(grid, segment)}

    def _places(self, grid: Grid, segment: int) -> str:
        marks, are_steps = self.marks[segment], self.place in ("step", "link")
        if self.place == "origin":
            return _origins(marks, grid)
        return (_devs if marks.ndim == 1 else name_cells)(marks, grid, are_steps)

    def error(self, axes: Axes, segment: int, lead: str = "") -> PanelcredError:
        """Word it for one segment, as an error to raise."""
        text = lead + self.sentence(axes, segment)
        return PanelcredError(text, kind=self.kind, setting=self.setting)


def by_segment(**values: Floats) -> Figures:
    """Give a remark a figure for each segment, under each name."""
    return partial(_rounded_at, values)


def _rounded_at(values: Mapping[str, Floats], segment: int) -> dict[str, str]:
    return {name: format_rounded(figures[segment]) for name, figures in values.items()}


def _figures_of(figures: Figures, segments: Ints, segment: int) -> Mapping[str, str]:
    return figures(int(segments[segment]))


def on_settings(notes: Iterable[Note], n_segments: int) -> list[Remark]:
    """Turn notes on a method's settings into remarks on every segment."""
    marks = np.ones(n_segments, dtype=bool)
    return [Remark(note.text, marks, kind=note.kind, setting=note.setting) for note in notes]


def _listed(marks: Bools, name: Callable[[int, int], str]) -> str:
    """List marked positions. `name` words a run of them, given its first and last."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)
    runs: list[tuple[int, int]] = []
    for first, end in edges.tolist():
        runs += [(first, end - 1)] if end - first > 2 else [(at, at) for at in range(first, end)]
    text = ", ".join(name(*run) for run in runs[:_MOST_RUNS])
    rest = sum(last - first + 1 for first, last in runs[_MOST_RUNS:])
    return f"{text} and {rest:,} more" if rest else text


def _origins(marks: Bools, grid: Grid) -> str:
    def name(first: int, last: int) -> str:
        ends = (show(grid.origins[at]).removesuffix(" 00:00:00") for at in sorted({first, last}))
        return " to ".join(ends)

    return f"origin{'s' * int(marks.sum() > 1)} {_listed(marks, name)}"


def _devs(marks: Bools, grid: Grid, are_steps: bool) -> str:
    labels = [*map(str, grid.devs), "ultimate"]

    def name(first: int, last: int) -> str:
        if not are_steps:
            return labels[first] if first == last else f"{labels[first]} to {labels[last]}"
        steps = f" ({last - first + 1} steps)" if last > first else ""
        return f"{labels[first]} to {labels[last + 1]}{steps}"

    return f"development {_listed(marks, name)}"


def name_cells(marks: Bools, grid: Grid, are_steps: bool) -> str:
    """Name together the origins that are marked at the same development periods."""
    left, groups = marks.any(axis=1), list[str]()
    while left.any() and len(groups) < _MOST_GROUPS:
        pattern = marks[left.argmax()]
        alike = (marks == pattern).all(axis=1)
        groups.append(f"{_origins(alike, grid)}, {_devs(pattern, grid, are_steps)}")
        left = left & ~alike
    if rest := int(marks[left].sum()):
        groups.append(f"and {count(rest, 'more link' if are_steps else 'more cell')}")
    return "; ".join(groups)


def marked(remarks: Iterable[Remark], level: Level, n_segments: int) -> Bools:
    """Mark the segments with a remark of some level."""
    found = np.zeros(n_segments, dtype=bool)
    for remark in remarks:
        if remark.level == level:
            found |= remark.segments
    return found


def remark_table(remarks: Sequence[Remark], axes: Axes) -> pd.DataFrame:
    """List every remark on every segment, the gravest first within each."""
    remarks = sorted(remarks, key=lambda remark: LEVELS.index(remark.level))
    concerned = [np.flatnonzero(remark.segments) for remark in remarks]
    segments = np.concatenate([np.zeros(0, dtype=int), *concerned])
    limits.refuse_over(
        limits.NOTES,
        len(segments),
        f"{len(segments):,} notes on {count(axes.n_segments, 'segment')}",
        f"The summary gives each once. Check that {spelling.setting('by')} names segments, such as "
        "lines of business, and not claims or policies, or fit fewer segments at a time.",
        setting="by",
    )
    levels, notes = list[str](), list[str]()
    for remark, positions in zip(remarks, concerned, strict=True):
        levels += [remark.level] * len(positions)
        notes += _sentences(remark, axes, positions)
    order = np.argsort(segments, kind="stable")
    columns = {"level": [levels[at] for at in order], "note": [notes[at] for at in order]}
    return pd.DataFrame(columns, axes.segment_index()[segments[order]], dtype=str)


def _sentences(remark: Remark, axes: Axes, segments: Ints) -> Iterator[str]:
    """Word a remark for some segments. Those with the same marks and no figures share a string."""
    worded: dict[bytes, str] = {}
    for segment in segments.tolist():
        if remark.figures is not None:
            yield remark.sentence(axes, segment)
            continue
        if (key := remark.marks[segment].tobytes()) not in worded:
            worded[key] = remark.sentence(axes, segment)
        yield worded[key]


def summary_notes(remarks: Sequence[Remark], axes: Axes) -> list[str]:
    """Word each remark once for a summary, or twice if two segments have their own details."""
    notes = []
    for remark in sorted(remarks, key=lambda remark: LEVELS.index(remark.level)):
        concerned = np.flatnonzero(remark.segments)
        if not len(concerned):
            continue
        is_pair = len(concerned) == 2 and not _is_alike(remark, concerned)
        groups = list(concerned[:, None]) if is_pair else [concerned]
        notes += [_lead(remark, axes, one) + remark.sentence(axes, int(one[0])) for one in groups]
    return notes


def _is_alike(remark: Remark, concerned: Ints) -> bool:
    """Tell whether a remark reads the same for each of some segments."""
    if not (remark.marks[concerned] == remark.marks[concerned[0]]).all():
        return False
    words = remark.words(int(concerned[0]))
    return remark.figures is None or all(remark.words(int(at)) == words for at in concerned[1:])


def _lead(remark: Remark, axes: Axes, concerned: Ints) -> str:
    """Name the segments that a remark concerns, unless it holds alike for all."""
    is_alike = _is_alike(remark, concerned)
    if axes.segments is None or (is_alike and len(concerned) == axes.n_segments):
        return ""
    loss = "" if remark.level == "note" else f" with {remark.level}"
    first, number = show(axes.segments[concerned[0]]), count(len(concerned), "segment")
    if len(concerned) == 1:
        return f"Segment {first}{loss and ',' + loss}: "
    if is_alike:
        return f"{number}{loss} ({show_some(axes.segments[concerned[:4]], 3)}): "
    own = "places" if remark.figures is None else "details"
    return f"{number}{loss}, each with its own {own}. For example, segment {first}: "
