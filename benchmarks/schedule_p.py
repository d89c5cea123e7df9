"""Reserving methods against the chain ladder, on what US insurers went on to pay."""

import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import pandas as pd

import harness
import panelcred as pc
from harness import Check, Options

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.small_triangles import complete_schedule_p, schedule_p

LARGE_LINES = ["comauto", "othliab", "ppauto", "wkcomp"]
EARLIER = (2002, 2003, 2004, 2005)
PAID, BOTH = "Mixed, paid", "Mixed, paid and incurred"
POOLED = {
    "Mack": pc.Mack(),
    "Credible chain ladder": pc.CredibleChainLadder(pool="line"),
    "Credible reserve": pc.CredibleReserve(pool="line"),
    PAID: ("paid", pc.MixedReserve(pool="line")),
    BOTH: pc.MixedReserve(pool="line"),
}
# Berquist-Sherman needs claim counts, which these data lack.
METHODS = POOLED | {
    "Munich chain ladder": pc.MunichChainLadder(),
    "Case outstanding": pc.CaseOutstanding(),
    "Clark, loglogistic LDF": pc.Clark(truncate_at=120),
    "Clark, Weibull LDF": pc.Clark("weibull", truncate_at=120),
    "Clark, Weibull Cape Cod": pc.Clark("weibull", form="cape_cod", truncate_at=120),
    "Additive": pc.Additive(),
}


@cache
def _claims() -> pc.TriangleSet:
    paid, incurred = complete_schedule_p(), schedule_p("incurred", as_at=None)
    is_kept = pd.Series(incurred.segments.isin(paid.segments), incurred.segments)
    return pc.TriangleSet(paid=paid, incurred=incurred.select(is_kept))


@cache
def _cases(*, earlier: bool) -> pd.DataFrame:
    """Backtest at 2007, or at the earlier valuations on the cells that were known by 2007."""
    claims, as_at = (_claims().as_at(2007), list(EARLIER)) if earlier else (_claims(), 2007)
    return pc.backtest(METHODS, claims, as_at=as_at, progress=False).to_frame()


def _scores(cases: pd.DataFrame, name: str) -> dict[str, float]:
    """Score a method against Mack's, on the cases that it could fit."""
    own = cases.loc[name].dropna(subset="estimate")
    mack = cases.loc["Mack"].loc[own.index]
    ours, theirs = (part["error"].abs() / part["exposure"] for part in (own, mack))
    by_book = (cases["error"].abs() / cases["exposure"]).loc["Mack"].groupby(["line", "company"])
    is_usual = ~own.index.droplevel("valuation").isin(by_book.mean().nlargest(5).index)
    has_interval = own.dropna(subset="lower")
    holds = has_interval["actual"].between(has_interval["lower"], has_interval["upper"])
    size = pd.qcut(own["exposure"].groupby("valuation").rank(pct=True), 4, labels=False)
    sums = own[["error", "actual"]].groupby(size).sum()
    by_line = ours.groupby("line").mean() / theirs.groupby("line").mean()
    return {
        "failed": len(cases.loc[name]) - len(own),
        "mean error": ours.mean() / theirs.mean(),
        "without five": ours[is_usual].mean() / theirs[is_usual].mean(),
        "sum of errors": own["error"].abs().sum() / mack["error"].abs().sum(),
        "worst line": by_line[LARGE_LINES].max(),
        "bias": own["error"].sum() / own["actual"].sum(),
        "hold": holds.mean(),
        "interval score": _ratio_of_means(has_interval, mack, "interval_score"),
        **{f"bias, quarter {at + 1}": x for at, x in (sums["error"] / sums["actual"]).items()},
        **{f"error, {line}": ratio for line, ratio in by_line.items()},
        **{f"hold, {line}": share for line, share in holds.groupby("line").mean().items()},
        **{
            f"bias, {line}": part["error"].sum() / part["actual"].sum()
            for line, part in own.groupby("line")
        },
    }


def _ratio_of_means(own: pd.DataFrame, mack: pd.DataFrame, column: str) -> float:
    both = pd.concat([part[column] / part["exposure"] for part in (own, mack)], axis=1).dropna()
    return both.iloc[:, 0].mean() / both.iloc[:, 1].mean()


def credible(options: Options) -> Iterator[Check]:
    ours = _scores(_cases(earlier=False), "Credible reserve")
    yield Check("Mean error over premium, to Mack's", ours["mean error"], "at most", 0.6)
    yield Check("Sum of absolute errors, to Mack's", ours["sum of errors"], "at most", 1)
    yield Check("Outcomes inside the 5%-95% interval", ours["hold"], "at least", 0.86)
    yield Check("  the same", ours["hold"], "at most", 0.94)
    yield Check("Interval score over premium, to Mack's", ours["interval score"], "at most", 0.85)


def mixed(options: Options) -> Iterator[Check]:
    for name, mean, total in ((PAID, 0.52, 0.8), (BOTH, 0.44, 0.7)):
        ours = _scores(_cases(earlier=False), name)
        yield Check(f"{name}: mean error, to Mack's", ours["mean error"], "at most", mean)
        yield Check("  sum of absolute errors, to Mack's", ours["sum of errors"], "at most", total)
        yield Check("  mean error in the worst large line", ours["worst line"], "at most", 0.95)
        for line in LARGE_LINES:
            yield Check(f"  90% intervals hold, {line}", ours[f"hold, {line}"], "at least", 0.85)
            yield Check("    the same", ours[f"hold, {line}"], "at most", 0.96)
        for key, most in {
            "bias": 0.05,
            **{f"bias, quarter {n}": 0.1 for n in (1, 2, 3, 4)},
        }.items():
            yield Check(f"  {key}", abs(ours[key]), "at most", most, f"{ours[key]:+.1%}")


def tables(options: Options) -> Iterator[Check]:
    known = _claims().as_at(2007)
    seconds, _ = harness.best_of(options.repeats, lambda: METHODS[BOTH].fit(known))
    yield Check("Seconds to fit paid and incurred", seconds, "at most", 5)
    for earlier, title in ((False, "As at 2007"), (True, "As at 2002 to 2005, scored to 2007")):
        scores = pd.DataFrame({name: _scores(_cases(earlier=earlier), name) for name in METHODS})
        print(f"\n{title}. Errors are to Mack's; quarter 1 has the smallest books.\n")
        print(scores.round(3).to_string(na_rep=""))


if __name__ == "__main__":
    CASES = {"credible": credible, "mixed": mixed, "tables": tables}
    raise SystemExit(harness.main(CASES, description=__doc__))
