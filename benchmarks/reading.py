"""Reading clean CSV files of a million rows, against pandas.read_csv.

    python benchmarks/reading.py

pandas is timed with its defaults, so it leaves dates as text and checks nothing. For a file with
dates, the detail also has the ratio to pandas with `parse_dates`. The answers are compared exactly
with the table that was written. Times are the processor's.
"""

import csv
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import panelcred as pc
from harness import Check, Options, main

TARGET = 4


def _codes(prefix: str, numbers: np.ndarray) -> list[str]:
    return [f"{prefix}{number:07}" for number in numbers.tolist()]


def _days(rng: np.random.Generator, n: int) -> np.ndarray:
    return np.datetime64("2015-01-01") + rng.integers(0, 3650, n)


def panel(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Risks by years, with a region and amounts in cents."""
    return pd.DataFrame(
        {
            "risk": np.arange(n) // 10 + 1,
            "year": 2015 + np.arange(n) % 10,
            "region": rng.choice(["North", "South", "East", "West"], n),
            "claims": rng.poisson(2, n),
            "premium": rng.lognormal(7, 1, n).round(2),
            "ratio": rng.gamma(4, 0.17, n).round(4),
        }
    )


def policies(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Distinct text ids, dates, refunds and a few blanks."""
    return pd.DataFrame(
        {
            "policy": _codes("POL", rng.permutation(n)),
            "start_date": _days(rng, n),
            "end_date": _days(rng, n) + 365,
            "cover": rng.choice(["Comprehensive", "Third party, fire and theft", "Zürich"], n),
            "age": rng.integers(18, 90, n),
            "premium": np.where(rng.random(n) < 0.01, np.nan, rng.normal(600, 400, n).round(2)),
        }
    )


def floats(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Unrounded numbers, as a program writes them."""
    columns = {"loss": rng.lognormal(8, 2, n), "score": rng.normal(size=n), "share": rng.random(n)}
    return pd.DataFrame({"id": np.arange(n), **columns})


def names(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Text and times that are nearly all distinct."""
    syllables = np.array([a + b for a in "bdfghklmnprstvw" for b in "aeiou"], dtype=object)
    first, last = (rng.choice(syllables, (size, n)).sum(axis=0) for size in (2, 3))
    return pd.DataFrame(
        {
            "key": [f"{number:016x}" for number in rng.integers(0, 2**63, n).tolist()],
            "name": [f"{a} {b}".title() for a, b in zip(first, last, strict=True)],
            "entered": _days(rng, n) + rng.integers(0, 86_400, n).astype("m8[s]"),
            "amount": rng.lognormal(7, 1, n).round(2),
        }
    )


def transactions(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Payments on claims, by origin and lag."""
    origin = rng.integers(2005, 2025, n)
    return pd.DataFrame(
        {
            "claim": _codes("C", rng.integers(0, n // 3, n)),
            "line": rng.choice(["Motor", "Property", "Liability"], n),
            "origin": origin,
            "lag": rng.integers(1, 2026 - origin),
            "paid": rng.normal(900, 700, n).round(2),
        }
    )


WINDOWS = {"lineterminator": "\r\n", "encoding": "utf-8-sig"}
FILES: dict[str, tuple[Callable[..., pd.DataFrame], dict[str, Any]]] = {
    "panel": (panel, {}),
    "policies": (policies, {}),
    "quoted": (policies, {"quoting": csv.QUOTE_NONNUMERIC, **WINDOWS}),
    "windows": (panel, WINDOWS),
    "floats": (floats, {}),
    "names": (names, {}),
}


def _race(
    name: str, repeats: int, ours: Callable[[], Any], path: Path, dates: Sequence[str] = ()
) -> tuple[Check, Any]:
    """Time the readers in turn, so that all meet the same load."""
    with_dates = [partial(pd.read_csv, path, parse_dates=dates)] if dates else []
    readers = [partial(pd.read_csv, path), *with_dates, ours]
    best = [np.inf] * len(readers)
    for _ in range(repeats):
        for at, work in enumerate(readers):
            start = time.process_time()
            answer = work()
            best[at] = min(best[at], time.process_time() - start)
    detail = f"{best[-1]:.3f} s against {best[0]:.3f} s, {path.stat().st_size / 1e6:.0f} MB"
    if dates:
        detail += f"; {best[-1] / best[1]:.2f} times the {best[1]:.3f} s with parse_dates"
    ratio = best[-1] / best[0]
    return Check(f"{name}: time over read_csv's", ratio, "at most", TARGET, detail), answer


def table(name: str, options: Options) -> Iterator[Check]:
    make, spelling = FILES[name]
    with tempfile.TemporaryDirectory() as folder:
        path, rows = Path(folder, "table.csv"), make(np.random.default_rng(0), options.size(10**6))
        rows.to_csv(path, index=False, **spelling)
        dates = rows.select_dtypes("datetime").columns.tolist()
        check, ours = _race(name, options.repeats, partial(pc.read_table, path), path, dates)
    yield check
    differ = (ours != rows) & (ours.notna() | rows.notna())
    yield Check(f"{name}: cells that differ", int(differ.sum().sum()), "at most", 0)


def triangle(options: Options) -> Iterator[Check]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "payments.csv")
        rows = transactions(np.random.default_rng(0), options.size(10**6))
        rows.to_csv(path, index=False)
        read = partial(pc.read_triangle, path, value="paid", by="line", cumulative=False)
        check, ours = _race("triangle", options.repeats, read, path)
    yield check
    sums = rows.pivot_table("paid", ["line", "origin"], "lag", aggfunc="sum")
    cells = ours.to_frame().loc[sums.index]
    gap = np.nanmax(np.abs(cells.to_numpy() - sums.to_numpy()))
    yield Check("triangle: largest difference in a cell", gap, "at most", 1e-6)


if __name__ == "__main__":
    cases = {name: partial(table, name) for name in FILES} | {"triangle": triangle}
    sys.exit(main(cases, description=__doc__))
