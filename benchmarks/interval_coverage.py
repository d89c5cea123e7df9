"""How often 90% intervals hold the true premium, and what averaging over the variances gains.

Each book has six periods, and exposures that vary widely between risks. The median risk's Z for
each term is low (0.2) or high (0.8). Skewed books draw their effects and errors from gamma
distributions with a skewness of 2. A nested book has about as many regions as risks in a region.
"""

import sys
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import panelcred as pc
from harness import Check, Options, main
from panelcred.credibility.linear.result import record_of
from panelcred.credibility.linear.uncertainty.integrated import integrate

FORMULAS = {
    "level": "y ~ 1 + (1 | risk)",
    "trend": "y ~ t + (t | risk)",
    "nested": "y ~ 1 + (1 | region/risk)",
}
# Books for each number of risks. A level is quick to fit, so it gets three times as many.
BOOKS = {5: 100, 10: 60, 30: 30, 100: 20}
PERIODS = 6


def simulate(
    rng: np.random.Generator, model: str, n_risks: int, z: float, *, is_skewed: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a book, and each risk's next period with its true mean."""

    def draw(size: int) -> np.ndarray:
        return rng.exponential(size=size) - 1 if is_skewed else rng.normal(size=size)

    def effects(information: float, size: int) -> np.ndarray:
        return np.sqrt(z / (1 - z) / information) * draw(size)

    risk, t = np.divmod(np.arange(n_risks * (PERIODS + 1)), PERIODS + 1)
    n_regions, centred = round(np.sqrt(n_risks)), t - (PERIODS - 1) / 2
    w = rng.lognormal(0, 1, n_risks)[risk]
    mean = 10 + effects(PERIODS, n_risks)[risk]
    if model == "trend":
        mean += (0.1 + effects((centred[:PERIODS] ** 2).sum(), n_risks)[risk]) * centred
    if model == "nested":
        mean += effects(PERIODS * (1 - z) * n_risks / n_regions, n_regions)[risk % n_regions]
    y = mean + draw(len(w)) / np.sqrt(w)
    rows = pd.DataFrame(
        {"risk": risk, "region": risk % n_regions, "t": t, "w": w, "y": y, "mean": mean}
    )
    return rows[t < PERIODS], rows[t == PERIODS]


def score(model: str, book: pd.DataFrame, future: pd.DataFrame) -> list[float]:
    """Return the shares held by both intervals, and the squared errors of both premiums."""
    estimator = pc.Credibility(FORMULAS[model], weights="w")
    fit, truth = estimator.fit(book), future["mean"]
    tables = [fit.predict(future, interval=0.9, variances=one) for one in ("estimated", "known")]
    # This is method="integrated", without fitting and integrating a second time.
    averaged = integrate(record_of(fit).pricing, estimator)
    terms = averaged.groupings.terms(*averaged.groupings.new_rows(future)[1:])
    premiums = averaged.predictor.mean(*terms), tables[0]["premium"]
    return [
        *(truth.between(table["lower"], table["upper"]).mean() for table in tables),
        *(((premium - truth) ** 2).mean() for premium in premiums),
    ]


def coverage(model: str, options: Options) -> Iterator[Check]:
    for n_risks, z, is_skewed in product(BOOKS, (0.2, 0.8), (False, True)):
        rng = np.random.default_rng([list(FORMULAS).index(model), n_risks, int(z > 0.5), is_skewed])
        n_books = options.size(BOOKS[n_risks] * (3 if model == "level" else 1))
        books = (simulate(rng, model, n_risks, z, is_skewed=is_skewed) for _ in range(n_books))
        held, known, averaged, plain = np.array([score(model, *book) for book in books]).T
        ratio = averaged.mean() / plain.mean()
        errors = np.std([held, (averaged - ratio * plain) / plain.mean()], axis=1) / n_books**0.5
        name = f"{model}, {n_risks} risks, Z {z}, {'skewed' if is_skewed else 'normal'}"
        detail = (
            f"s.e. {errors[0]:.3f}; known variances {known.mean():.3f}; "
            f"squared error {ratio - 1:+.1%} (s.e. {errors[1]:.1%})"
        )
        yield Check(name, held.mean(), "at least", 0.86, detail)
        yield Check(name, held.mean(), "at most", 0.95)


if __name__ == "__main__":
    sys.exit(main({name: partial(coverage, name) for name in FORMULAS}, description=__doc__))
