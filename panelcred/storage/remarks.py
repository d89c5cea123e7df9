"""Remarks: sentences tied to the segments, origins or cells that they concern."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from panelcred.core.storage.fields import Field
from panelcred.reserving.base.remarks import LEVELS, Place, Remark
from panelcred.triangle.grid import Grid

# For each place: whether its marks run along the origins, and along the development.
_AXES: dict[Place, tuple[bool, bool]] = {
    "segment": (False, False),
    "origin": (True, False),
    "dev": (False, True),
    "step": (False, True),
    "cell": (True, True),
    "link": (True, True),
}


def write_remark(remark: Remark) -> dict[str, object]:
    """Give a remark's fields, with the figures in its text already put into words."""
    marked = np.flatnonzero(remark.segments).tolist() if remark.figures else []
    return {
        "text": str(remark.text),
        "level": remark.level,
        "kind": remark.kind,
        "setting": remark.setting,
        "place": remark.place,
        "marks": np.asarray(remark.marks, dtype=bool),
        "figures": [remark.words(segment) for segment in marked],
    }


def read_remark(field: Field, n_segments: int, grid: Grid | None = None) -> Remark:
    """Read a remark. Without a grid, it must be on whole segments."""
    place = field["place"].choice(*(_AXES if grid else list(_AXES)[:1]))
    by_origin, by_dev = _AXES[place]
    origins = [len(grid.origins)] if grid and by_origin else []
    marks = field["marks"].bools(n_segments, *origins, *[None] * by_dev)
    if grid and by_dev:
        field["marks"].check(marks.shape[-1] <= len(grid.devs) + 1, "runs past the last age")
    words = [
        {name: text.text() for name, text in one.entries().items()}
        for one in field["figures"].items()
    ]
    marked = np.flatnonzero(marks.any(axis=tuple(range(1, marks.ndim)))).tolist()
    field["figures"].check(len(words) in (0, len(marked)), "needs one for each marked segment")
    return Remark(
        field["text"].text(),
        marks,
        place,
        field["level"].choice(*LEVELS),
        kind=field["kind"].optional(Field.text),
        setting=field["setting"].optional(Field.text),
        figures=partial(_words_of, dict(zip(marked, words, strict=True))) if words else None,
    )


def _words_of(words: Mapping[int, Mapping[str, str]], segment: int) -> Mapping[str, str]:
    return words.get(segment, {})
