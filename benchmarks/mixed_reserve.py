"""MixedReserve's time and memory, with its replays, and its reserves at different grains."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import harness
import panelcred as pc
from harness import Check, Options

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.mixed_books import simulate_book
from support.small_triangles import complete_schedule_p, schedule_p


def real(options: Options) -> Iterator[Check]:
    paid = complete_schedule_p().as_at(2007)
    claims = pc.TriangleSet(paid=paid, incurred=schedule_p("incurred").select(paid.segments))
    seconds, _ = harness.best_of(options.repeats, lambda: pc.MixedReserve(pool="line").fit(claims))
    yield Check(f"Seconds for {paid.shape[0]} Schedule P books", seconds, "at most", 5)


def linear(options: Options) -> Iterator[Check]:
    few, many = (_seconds(options.size(250) * times, 12, options.repeats) for times in (1, 8))
    detail = f"{many:.1f} s against {few:.1f} s"
    yield Check("Time for 8 times the segments", many / few, "at most", 10, detail)


def quarterly(options: Options) -> Iterator[Check]:
    segments = options.size(100)
    seconds, gigabytes = harness.in_child(_seconds, segments, 3, 1)
    yield Check(f"Seconds for {segments} quarterly 40 by 40 triangles", seconds, "at most", 60)
    yield Check("  peak memory, GB", gigabytes, "at most", 2)


def grains(options: Options) -> Iterator[Check]:
    for months, name in ((3, "Quarterly"), (1, "Monthly")):
        whole = simulate_book(options.size(100), 8, months)
        claims = whole.as_at(2017)
        fine, yearly = (_reserves(one) for one in (claims, claims.coarsen("year", "year")))
        gap = float(np.median(abs(fine / yearly - 1)))
        yield Check(f"{name} against yearly reserves", gap, "at most", 0.01, "median gap")
        claims = whole.as_at("2017-06-30")
        _, origins, devs = claims["paid"].shape
        paid_later = whole["paid"].to_numpy()[:, :origins, devs - 1] - claims["paid"].arrays.latest
        gap = abs(_reserves(claims).sum() / paid_later.sum() - 1)
        yield Check("  valued in June, against what is paid", gap, "at most", 0.05, "in total")


def _reserves(claims: pc.TriangleSet) -> np.ndarray:
    return pc.MixedReserve().fit(claims).totals["reserve"].to_numpy()


def _seconds(segments: int, months: int, repeats: int) -> float:
    claims = simulate_book(segments, 10, months).as_at(2019)
    return harness.best_of(repeats, lambda: pc.MixedReserve().fit(claims))[0]


if __name__ == "__main__":
    cases = {"real": real, "linear": linear, "quarterly": quarterly, "grains": grains}
    raise SystemExit(harness.main(cases, description=__doc__))
