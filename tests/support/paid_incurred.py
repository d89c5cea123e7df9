"""Sets of paid and incurred claims, and what a fit says of them."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import panelcred as pc
from panelcred.reserving.base.result import workings

_LAYOUT = {"origin": "origin", "values": ["paid", "incurred"], "cumulative": True}


@cache
def published(name):
    rows = pd.read_csv(Path(__file__).parents[1] / "reference" / "methods" / f"{name}.csv")
    return pc.TriangleSet.from_long(rows, dev="age", **_LAYOUT)


@cache
def schedule_p_claims():
    rows = pc.datasets.load("schedule_p")
    return pc.TriangleSet.from_long(
        rows, dev="dev", by=["line", "company"], exposure="premium", as_at=2007, **_LAYOUT
    )


def claims_of(paid, incurred):
    """Build a set from two lists of rows, or arrays."""

    def triangle(rows):
        table = pd.DataFrame([pd.Series(row) for row in rows], 2001 + np.arange(len(rows)))
        return pc.Triangle.from_wide(table.rename(columns=lambda at: at + 1), cumulative=True)

    return pc.TriangleSet(paid=triangle(paid), incurred=triangle(incurred))


def cells_of(claims):
    return [claims[name].arrays.cumulative[0].copy() for name in ("paid", "incurred")]


def kinds(fit):
    return {remark.kind for remark in workings(fit).projection.remarks}
