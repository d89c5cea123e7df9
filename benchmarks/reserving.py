"""Speed of reserving against the package chainladder, and memory on a large monthly triangle.

Both sides start from a triangle of their own, built from the same rows, and end with reserves and
errors by origin and in total. chainladder is told to use Mack's rule for the last sigma, as we do.
Its bootstrap keeps its defaults: it scales residuals by leverage, and so agrees only roughly.
Its GLM gives no errors, so `GLMReserve` is timed against a plain loop over statsmodels.
The start of a new process is timed against `import pandas`.
"""

import compileall
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import harness
import panelcred as pc
from harness import Check, Options

BY = ["line", "company"]


class Answer(NamedTuple):
    """Totals for each segment, and the tables by origin that were made on the way."""

    reserve: np.ndarray
    se: np.ndarray
    by_origin: Any


def peer_triangle(data: pc.Triangle, by: list[str] | None = None) -> Any:
    rows = data.to_long()
    rows["valued"] = (rows["origin"] + rows["dev"] - 1).astype(str)
    rows["origin"] = rows["origin"].astype(str)
    return harness.import_peer("chainladder").Triangle(
        rows, origin="origin", development="valued", columns="value", index=by, cumulative=True
    )


def our_answer(method: Any, data: pc.Triangle) -> Answer:
    fit = method.fit(data)
    totals = fit.totals
    return Answer(totals["reserve"].to_numpy(), totals["se"].to_numpy(), fit.to_frame())


def peer_mack(data: Any) -> Answer:
    peer = harness.import_peer("chainladder")
    fit = peer.MackChainladder().fit(
        peer.Development(sigma_interpolation="mack").fit_transform(data)
    )
    reserves = fit.ibnr_.set_backend("numpy").values
    errors = np.ravel(fit.total_mack_std_err_)
    return Answer(np.nansum(reserves, axis=(1, 2, 3)), errors, (reserves, fit.mack_std_err_))


def peer_bootstrap(data: Any, draws: int) -> Answer:
    peer = harness.import_peer("chainladder")
    samples = peer.BootstrapODPSample(n_sims=draws, random_state=1).fit_transform(data)
    reserves = np.nan_to_num(peer.Chainladder().fit(samples).ibnr_.values[:, 0, :, 0])
    totals = reserves.sum(axis=1)
    return Answer(totals.mean(), totals.std(ddof=1), (reserves.mean(axis=0), reserves.std(axis=0)))


def time_peer(repeats: int, work: Callable[[], Answer]) -> tuple[float, Answer]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return harness.best_of(repeats, work)


def mack(options: Options) -> Iterator[Check]:
    data = pc.datasets.load("taylor_ashe")
    theirs = peer_triangle(data)
    # Runs this short need more repeats to be steady.
    peer_seconds, peer = time_peer(5 * options.repeats, lambda: peer_mack(theirs))
    seconds, ours = harness.best_of(5 * options.repeats, lambda: our_answer(pc.Mack(), data))
    yield harness.speed_up(
        "Mack, Taylor-Ashe: speed-up", ours=seconds, peer=peer_seconds, target=15
    )
    yield harness.agreement("  reserve", ours.reserve, peer.reserve, tolerance=1e-9)
    yield harness.agreement("  standard error", ours.se, peer.se, tolerance=1e-9)


FIRST_FIT = """
import panelcred as pc
fit = pc.Mack().fit(pc.datasets.load("taylor_ashe"))
print(fit)
print(*fit.totals[["reserve", "se"]].iloc[0])
"""


def run_python(*arguments: str) -> str:
    """Run a new process, and return what it prints."""
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)
    return done.stdout


def startup(options: Options) -> Iterator[Check]:
    # pip compiles what it installs, pandas included, but a checkout may not have been compiled.
    compileall.compile_dir(Path(pc.__file__).parent, quiet=1)
    file = str(Path(__file__).parents[1] / "datasets/taylor_ashe.csv")
    jobs = {
        "pandas": ["-c", "import pandas"],
        "its first Mack fit": ["-c", FIRST_FIT],
        "--help": ["-m", "panelcred", "--help"],
        "a reserve from a file": [
            "-m",
            "panelcred",
            "reserve",
            file,
            "--cumulative",
            "--method=mack",
        ],
    }
    runs = {
        name: harness.best_of(options.repeats, partial(run_python, *arguments))
        for name, arguments in jobs.items()
    }
    floor, _ = runs.pop("pandas")
    for name, (seconds, _) in runs.items():
        detail = f"{seconds:.2f} s against {floor:.2f} s to import pandas"
        yield Check(f"A new process, to {name}: ratio", seconds / floor, "at most", 2, detail)
    ours = np.array(runs["its first Mack fit"][1].split()[-2:], dtype=float)
    # As published by Mack (1993), in thousands.
    yield harness.agreement("  reserve and error", ours, [18_681e3, 2_447e3], tolerance=1e-4)


def schedule_p() -> pc.Triangle:
    return pc.Triangle.from_long(
        pc.datasets.load("schedule_p"),
        origin="origin",
        dev="dev",
        value="paid",
        cumulative=True,
        by=BY,
        as_at=2007,
    )


def book(options: Options) -> Iterator[Check]:
    data = schedule_p()
    theirs = peer_triangle(data, BY)
    peer_seconds, peer = time_peer(5 * options.repeats, lambda: peer_mack(theirs))
    seconds, ours = harness.best_of(5 * options.repeats, lambda: our_answer(pc.Mack(), data))
    title = f"Mack, {len(data.segments)} Schedule P segments: speed-up"
    yield harness.speed_up(title, ours=seconds, peer=peer_seconds, target=20)

    # chainladder reads a zero as missing, so answers are compared where every value is positive.
    is_plain = ((data.to_numpy() > 0).sum(axis=(1, 2)) == 55) & (ours.se > 0)
    at = pd.MultiIndex.from_frame(theirs.index[BY]).get_indexer(data.segments[is_plain])
    name = f"  reserves, {is_plain.sum()} all-positive segments"
    yield harness.agreement(name, ours.reserve[is_plain], peer.reserve[at], tolerance=1e-6)
    yield harness.agreement("  standard errors", ours.se[is_plain], peer.se[at], tolerance=1e-6)


def statsmodels_loop(increments: np.ndarray) -> np.ndarray:
    """Fit each segment through statsmodels' formula interface, and return the reserves alone."""
    import statsmodels.api as sm

    origin, dev = np.indices(increments.shape[1:]).reshape(2, -1)
    reserves = []
    for segment in increments:
        cells = pd.DataFrame({"origin": origin, "dev": dev, "paid": segment.ravel()})
        model = sm.GLM.from_formula(
            "paid ~ C(origin) + C(dev)", cells.dropna(), family=sm.families.Poisson()
        )
        reserves.append(model.fit().predict(cells[cells["paid"].isna()]).sum())
    return np.array(reserves)


def glm_book(options: Options) -> Iterator[Check]:
    whole = schedule_p()
    # The plain loop has no answer for a column of zeros, or for a negative sum.
    data = whole.select(list(whole.segments[(whole.arrays.increments > 0).sum(axis=(1, 2)) == 55]))
    increments = data.arrays.increments
    peer_seconds, peer = harness.best_of(options.repeats, lambda: statsmodels_loop(increments))
    seconds, ours = harness.best_of(options.repeats, lambda: our_answer(pc.GLMReserve(), data))
    title = f"GLMReserve, {len(data.segments)} Schedule P segments: speed-up"
    yield harness.speed_up(title, ours=seconds, peer=peer_seconds, target=2)
    yield harness.agreement("  reserves", ours.reserve, peer, tolerance=1e-8)


def bootstrap(options: Options) -> Iterator[Check]:
    data, draws = pc.datasets.load("taylor_ashe"), options.size(10_000)
    theirs, method = peer_triangle(data), pc.ODPBootstrap(draws=draws, seed=1)
    peer_seconds, peer = time_peer(options.repeats, lambda: peer_bootstrap(theirs, draws))
    seconds, ours = harness.best_of(options.repeats, lambda: our_answer(method, data))
    title = f"Bootstrap, Taylor-Ashe, {draws:,} draws: speed-up"
    yield harness.speed_up(title, ours=seconds, peer=peer_seconds, target=15)
    yield harness.agreement("  mean", ours.reserve, peer.reserve, tolerance=0.01)
    yield harness.agreement("  standard error", ours.se, peer.se, tolerance=0.04)


def monthly_triangle(months: int) -> pc.Triangle:
    """Draw gamma increments about a pattern that rises and then decays."""
    rng, lags = np.random.default_rng(1), np.arange(months)
    pattern = (lags + 6) * np.exp(-6 * lags / months)
    premium = 1e7 * 1.003**lags
    cells = 0.7 * np.outer(premium, pattern / pattern.sum()) * rng.gamma(20, 1 / 20, (months,) * 2)
    cells[np.add.outer(lags, lags) >= months] = np.nan
    origins = pd.period_range("2004-01", periods=months, freq="M")
    return pc.Triangle.from_wide(pd.DataFrame(cells, origins), cumulative=False, exposure=premium)


def run_monthly(method: Any, months: int) -> tuple[float, float]:
    """Return the seconds taken, and how far the reserve is from the chain ladder's."""
    data = monthly_triangle(months)
    start = time.perf_counter()
    fit = method.fit(data)
    fit.cash_flows()
    repr(fit)
    if isinstance(method, pc.Mack):
        fit.one_year().to_frame()
    seconds = time.perf_counter() - start
    reserve, ladder = (each.totals["reserve"].item() for each in (fit, pc.ChainLadder().fit(data)))
    return seconds, reserve / ladder - 1


def monthly(options: Options) -> Iterator[Check]:
    months = options.size(240)
    methods = {
        "ChainLadder": pc.ChainLadder(),
        "Mack, with one_year": pc.Mack(),
        "GLMReserve, ODP": pc.GLMReserve(family="odp"),
        "GLMReserve, gamma": pc.GLMReserve(family="gamma"),
        "ODPBootstrap": pc.ODPBootstrap(draws=options.size(10_000), seed=1, progress=False),
        "ExpectedLossRatio": pc.ExpectedLossRatio(loss_ratio=0.7),
        "BornhuetterFerguson": pc.BornhuetterFerguson(loss_ratio=0.7),
        "Benktander": pc.Benktander(loss_ratio=0.7),
        "CapeCod": pc.CapeCod(),
    }
    gaps = []
    for name, method in methods.items():
        (seconds, gap), gigabytes = harness.in_child(run_monthly, method, months)
        gaps.append(gap)
        detail = f"{seconds:.2f} s with cash flows and summary"
        yield Check(f"Peak GB, {months} by {months}: {name}", gigabytes, "at most", 2, detail)
    # The data follows every method's model, so all should find much the same reserve.
    yield harness.agreement("  reserves, to the chain ladder's", np.add(gaps, 1), 1, tolerance=0.05)


CASES = {
    "startup": startup,
    "mack": mack,
    "book": book,
    "glm": glm_book,
    "bootstrap": bootstrap,
    "monthly": monthly,
}

if __name__ == "__main__":
    raise SystemExit(harness.main(CASES, description=__doc__, python_peers=["chainladder"]))
