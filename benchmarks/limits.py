"""Run jobs at the sizes in docs/data/limits.md, each in a process capped at 6 GB (Linux only).

    python benchmarks/limits.py [--share 0.1] [word ...]

runs the cases whose names hold one of the words, or all of them. With --share, each book has only
that share of its method's limit, for methods that would take hours.
"""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.memory_cap import run_capped

SETUP = """
from panelcred.core import limits
from panelcred.risk import *

def books(cells, side, is_sparse, *sizes):
    '''Books of triangles, one for each mean size of a payment.

    A sparse one is what a claim id as by= makes: a few payments of one origin in each segment.
    '''
    segments, rng = max(int(cells) // (side * max(side, 6)), 1), np.random.default_rng(0)
    grain, freq = ("year", "Y") if side <= 100 else ("month", "M")
    periods = pd.period_range("1920-01", periods=side, freq=freq)
    if is_sparse:
        origin = rng.integers(side, size=segments).repeat(3)
        paid = origin + rng.integers(side - origin)
        ends = periods.end_time.normalize()
        rows = pd.DataFrame({"segment": np.arange(segments).repeat(3), "occurred": ends[origin]})
        rows["date"], amounts = ends[paid], rng.normal(1, 1, len(rows))
        layout = dict(origin="occurred", date="date", value="paid", by="segment")
        grains = dict(origin_grain=grain, dev_grain=grain)
        return [
            pc.Triangle.from_transactions(rows.assign(paid=amounts * size), **layout, **grains)
            .with_exposure(np.full(side, 100.0))
            for size in sizes
        ]
    origin, dev = np.nonzero(np.add.outer(np.arange(side), np.arange(side)) < side)
    rows = pd.DataFrame({
        "segment": np.arange(segments, dtype="i4").repeat(len(dev)),
        "origin": periods[np.tile(origin, segments)],
        "dev": np.tile(dev.astype("i2") + 1, segments),
        "premium": np.float32(2000 * side),
    })
    numbers = rng.poisson(np.tile(400 * 0.05 ** (dev / side), segments)).astype("f4")
    layout = dict(origin="origin", dev="dev", value="paid", by="segment", exposure="premium")
    return [
        pc.Triangle.from_long(rows.assign(paid=numbers * size), cumulative=False, **layout)
        for size in sizes
    ]

def report(fit):
    str(fit.summary()), fit.to_frame(), fit.notes, fit.cash_flows(0.03), fit.predict()
    fit.plot()

size = stats.lognorm(1.2, scale=1000)
"""
METHODS = {
    "ChainLadder": "tail=1.05",
    "Mack": "tail=1.05",
    "CapeCod": "",
    "GrossingUp": "",
    "LondonChain": "",
    "TrendedChainLadder": "",
    "Separation": "future_inflation=0.02",
    "InflationAdjusted": "pc.Mack(tail=1.05), past_inflation=0.03, future_inflation=0.02",
    "AverageCostPerClaim": "*numbers",
    "PoissonCluster": "payments=numbers[0], claim_mean=200",
    "CredibleChainLadder": "",
    "CredibleReserve": "",
    "DeVylder": "",
    "GLMReserve": "",
    "ODPBootstrap": "draws=10, progress=False",
}
SHAPES = {
    "sound 6": "6, False",
    "sound 40": "40, False",
    "sparse 2": "2, True",
    "sparse 6": "6, True",
    "sparse 40": "40, True",
    "single 1200": "1200, False",
}
CASES = {
    f"{name}, {shape}": (
        f"cells = {0 if 'single' in shape else f'share * pc.{name}.max_cells'}\n"
        f"book, *numbers = books(cells, {layout}, 10{', 1' * ('numbers' in given)})\n"
        f"report(pc.{name}({given}).fit(book))"
    )
    for name, given in METHODS.items()
    for shape, layout in SHAPES.items()
} | {
    "rvs of a total": "Compound(stats.poisson(0.1), size).rvs(limits.DRAWN_AMOUNTS)",
    "rvs of a cover": "ExcessOfLoss(500, 5000).ceded(size).rvs(limits.DRAWN_AMOUNTS)",
    "simulated total": (
        "Compound(stats.poisson(3), size, method='simulation', draws=limits.SIMULATED_TOTALS)"
        ".summary()"
    ),
    "paths": (
        "SurplusProcess(rate=1, severity=size, loading=0.2)"
        ".simulate(1000, 0.1, paths=limits.SURPLUS_PATHS).to_frame()"
    ),
    "simulate_claims": (
        "pc.simulate_claims([2020], claims=limits.SIMULATED_CLAIMS, payments=1, sizes=size,"
        " gaps=0.5, segments=1)"
    ),
    "bonus-malus": (
        "BonusMalus(np.arange(3500.0, 0, -1), steps=[1, -2]).chain(frequency=0.1).summary()"
    ),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--share", type=float, default=1.0)
    options, failed = parser.parse_args(), False
    for name in (name for word in options.words for name in CASES if word in name):
        outcome = run_capped({name: CASES[name]}, f"share = {options.share}{SETUP}")[name]
        failed |= outcome.error is not None
        error = f"{outcome.error}: {outcome.message}" if outcome.error else ""
        print(f"{name:34}{outcome.peak_gb:5.2f} GB{outcome.seconds:6.0f} s  {error}", flush=True)
    raise SystemExit(failed)
