"""Check the additive method's errors, and the bias that Berquist-Sherman removes, by simulation."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import panelcred as pc

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.handled_claims import SEVERITY_TREND, VALUATION, additive_books, bias, handled_claims


def additive_errors() -> None:
    whole = additive_books(10_000, seed=1, trend=0.04)
    for last_sigma in "mack", "log-linear":
        fit = pc.Additive(trend=0.04, last_sigma=last_sigma).fit(whole.as_at(VALUATION))
        misses = whole.arrays.latest.sum(axis=1) - fit.totals["ultimate"].to_numpy()
        se = fit.totals["se"].to_numpy()
        ratio, held = np.sqrt((se**2).mean() / (misses**2).mean()), abs(misses) < 1.645 * se
        print(f"{last_sigma}: stated over actual error {ratio:.3f}, 90% holds {held.mean():.1%}")


def berquist_sherman_bias() -> None:
    changes = {
        "no change": {},
        "30% faster": {"speed": 1.3},
        "case from 70% to 90%": {"strength": 0.9},
        "both": {"speed": 1.3, "strength": 0.9},
    }
    table = {}
    for name, change in changes.items():
        whole = handled_claims(200, seed=1, **change)
        claims = whole.as_at(VALUATION)
        fits = {
            "paid ladder": pc.ChainLadder().fit(claims["paid"]),
            "exponential": pc.BerquistSherman().fit(claims),
            "linear": pc.BerquistSherman(settlement="linear").fit(claims),
            "incurred ladder": pc.ChainLadder().fit(claims["incurred"]),
        }
        for label, settlement, trend in (
            ("case alone", None, SEVERITY_TREND),
            ("together", "exponential", SEVERITY_TREND),
            ("together, trend 3 points high", "exponential", SEVERITY_TREND + 0.03),
        ):
            fits[label] = pc.BerquistSherman(settlement=settlement, severity_trend=trend).fit(
                claims
            )
        table[name] = {label: bias(fit, whole) for label, fit in fits.items()}
        for label, data in ("", claims), (", adjusted", fits["exponential"].adjusted):
            trends = pc.BerquistSherman.severity_trends(data.sum()).loc["all"]
            table[name][f"paid_trend{label}"] = trends["paid_trend"]
        table[name]["case_trend"] = pc.BerquistSherman.severity_trends(claims.sum()).iloc[-1, 0]
    print("Bias in the unpaid amount, and the severity trends, in percent")
    print((100 * pd.DataFrame(table)).round(1).to_string())


if __name__ == "__main__":
    additive_errors()
    berquist_sherman_bias()
