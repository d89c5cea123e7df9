"""MixedReserve on simulated claims: its bias, what it makes of incurred, and its intervals."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import harness
import panelcred as pc
from harness import Check, Options

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.simulated_claims import FIRST_YEAR, simulated_claims


def _cases(books: int, *, paid_only: bool = False, lone: bool = False, **design) -> pd.DataFrame:
    """Fit some books at the end of their last year, and give a row for each segment.

    If `lone`, every tenth segment is fitted alone, with the others as its benchmark.
    """
    tables = []
    for seed in range(books):
        claims, means = simulated_claims(seed, **design)
        known = claims.as_at(FIRST_YEAR + design.get("years", 10) - 1)
        data, future = known["paid"] if paid_only else known, known["paid"].arrays.future
        actual = (claims["paid"].arrays.increments * future).sum(axis=2)
        truth = {"mean": (means * future).sum(axis=(1, 2)), "actual": actual.sum(axis=1)}
        truth |= {"premium": known["paid"].arrays.exposure.sum(axis=1), "newest": actual[:, -1]}
        if not lone:
            tables.append(_table(pc.MixedReserve().fit(data), pd.DataFrame(truth)))
            continue
        labels = known["paid"].segments
        for at in range(0, len(labels), 10):
            own = pd.Series(labels == labels[at], labels)
            fit = pc.MixedReserve(benchmark=data.select(~own)).fit(data.select(own))
            tables.append(_table(fit, pd.DataFrame(truth).iloc[[at]]))
    return pd.concat(tables, ignore_index=True)


def _table(fit: pc.ReserveResult, truth: pd.DataFrame) -> pd.DataFrame:
    totals, (lower, upper) = fit.totals, fit.quantile([0.05, 0.95]).to_numpy().T
    newest = fit.to_frame().groupby(level=0).tail(1)
    return truth.assign(
        reserve=totals["reserve"].to_numpy(),
        holds=truth["actual"].between(lower, upper),
        z=(truth["actual"] - totals["reserve"].to_numpy()) / totals["se"].to_numpy(),
        newest_z=(truth["newest"] - newest["reserve"].to_numpy()) / newest["se"].to_numpy(),
        weight=np.asarray(fit.routes().get("outstanding_weight", 0.0)),
    )


def _error(cases: pd.DataFrame) -> float:
    return float((abs(cases["reserve"] - cases["actual"]) / cases["premium"]).mean())


def _bias(cases: pd.DataFrame) -> float:
    return float(cases["reserve"].sum() / cases["mean"].sum() - 1)


def _intervals(name: str, cases: pd.DataFrame) -> Check:
    total, newest = (np.sqrt((cases[column] ** 2).mean()) for column in ("z", "newest_z"))
    detail = f"of {len(cases)}; rms of error over se {total:.2f}, in the newest origin {newest:.2f}"
    return Check(f"{name}: 90% intervals hold", cases["holds"].mean(), "at least", 0.85, detail)


def incurred(options: Options) -> Iterator[Check]:
    design = {"books": 8, "segments": options.size(120)}
    paid = _cases(paid_only=True, **design)
    # Incurred that knows something must help, and any other must cost little.
    most = {"paid only": None, "case": 0.9, "good": 0.5, "useless": 1.05, "paid": 1.05}
    for kind, target in most.items():
        cases = _cases(incurred=kind, **design) if target else paid
        name = f"Incurred {kind!r}" if target else "Paid only"
        quarters = [
            _bias(part) for _, part in cases.groupby(pd.qcut(cases["premium"], 4), observed=True)
        ]
        detail = ", ".join(f"{bias:+.1%}" for bias in quarters)
        yield Check(f"{name}: bias", abs(_bias(cases)), "at most", 0.05, f"{_bias(cases):+.1%}")
        yield Check("  of a quarter by size", max(map(abs, quarters)), "at most", 0.1, detail)
        if target:
            ratio, detail = _error(cases) / _error(paid), f"weight {cases['weight'].mean():.2f}"
            yield Check("  mean error, to that of paid only", ratio, "at most", target, detail)
        yield _intervals(name, cases)


def next_year(options: Options) -> Iterator[Check]:
    for kind in ("paid", "case", "good"):
        books = [simulated_claims(seed, segments=120, incurred=kind)[0] for seed in range(5)]
        tests = [
            pc.backtest(
                pc.MixedReserve(), book.as_at(FIRST_YEAR + 9), as_at=FIRST_YEAR + 8, progress=False
            )
            for book in books
        ]
        holds = np.mean([test.scores["coverage"] for test in tests])
        yield Check(f"Next year, incurred {kind!r}: 90% intervals hold", holds, "at least", 0.85)


def small(options: Options) -> Iterator[Check]:
    yield _intervals("5 segments", _cases(60, segments=5))
    yield _intervals("5 segments, paid only", _cases(60, segments=5, paid_only=True))
    for years in (3, 5):
        yield _intervals(f"{years} years", _cases(10, years=years))


def benchmark(options: Options) -> Iterator[Check]:
    yield _intervals("Alone with a benchmark", _cases(30, segments=40, years=8, lone=True))


def quarterly(options: Options) -> Iterator[Check]:
    cases = _cases(8, years=8, steps=4)
    yield Check("Quarterly: bias", abs(_bias(cases)), "at most", 0.05, f"{_bias(cases):+.1%}")
    yield _intervals("Quarterly", cases)


if __name__ == "__main__":
    CASES = {case.__name__: case for case in (incurred, next_year, small, benchmark, quarterly)}
    raise SystemExit(harness.main(CASES, description=__doc__))
