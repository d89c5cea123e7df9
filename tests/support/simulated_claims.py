"""Books built claim by claim, so that their means are known and their noise is skewed."""

import numpy as np
import pandas as pd

import panelcred as pc

FIRST_YEAR = 2000


def simulated_claims(seed, *, segments=60, years=10, steps=1, incurred="case", claims=(8, 1500)):
    """Return a set with all its cells, and the expected increments of its paid triangle.

    Each segment has its own number of `claims` a year, and a frequency and speed that wander.
    Claims are lognormal, and larger if they settle late. `steps` is the periods in a year.

    `incurred` is paid plus one of these:

    - ``"case"``: noisy, low estimates of the reported claims, and no IBNR
    - ``"good"``: all that will be paid, to within about 5%
    - ``"useless"``: a random share of the premium
    - ``"paid"``: nothing
    """
    random, n = np.random.default_rng(seed), years * steps
    size = np.exp(random.uniform(*np.log(claims), (segments, 1))) / steps

    def wandering(lasting, changing):
        path = random.normal(size=(segments, years))
        for year in range(1, years):
            path[:, year] = 0.8 * path[:, year - 1] + 0.6 * path[:, year]
        logs = random.normal(0, lasting, (segments, 1)) + changing * path
        return np.exp(logs).repeat(steps, axis=1)

    frequency, delay = size * wandering(0.2, 0.15), 2.2 * steps * wandering(0.2, 0.07)
    row = np.repeat(np.arange(segments * n), random.poisson(frequency).ravel())
    settled = random.exponential(delay.ravel()[row])
    reported = settled * random.beta(1, 2.5, len(row))
    severity = 10 * (1 + 0.3 * np.arange(n + 1) / steps)
    amounts = (
        random.lognormal(-(1.3**2) / 2, 1.3, len(row)) * severity[settled.astype(int).clip(0, n)]
    )
    estimates = amounts * random.lognormal(random.normal(-0.3, 0.15, segments)[row // n], 0.6)

    def cumulative(values, ages):
        cells = row * (n + 1) + ages.astype(int).clip(0, n)
        sums = np.bincount(cells, values, segments * n * (n + 1))
        return sums.reshape(segments, n, n + 1).cumsum(axis=2)

    paid, premium = cumulative(amounts, settled), np.broadcast_to(25 * size, (segments, n))
    noise = random.normal(size=paid.shape)
    outstanding = {
        "case": (cumulative(estimates, reported) - cumulative(estimates, settled)).round(6),
        "good": (paid[..., -1:] - paid) * np.exp(0.05 * noise),
        "useless": 0.3 * premium[..., None] * np.exp(noise),
        "paid": 0.0,
    }[incurred]
    segment, origin, age = np.indices((segments, n, n)).reshape(3, -1)
    periods = pd.period_range(str(FIRST_YEAR), periods=n, freq={1: "Y", 4: "Q", 12: "M"}[steps])
    rows = pd.DataFrame(
        {
            "segment": segment,
            "origin": FIRST_YEAR + origin if steps == 1 else periods[origin],
            "dev": age + 1,
            "paid": paid[..., :n].ravel(),
            "incurred": (paid + outstanding)[..., :n].ravel(),
            "premium": premium[segment, origin],
        }
    )
    layout = {"origin": "origin", "dev": "dev", "by": "segment", "exposure": "premium"}
    triangles = {
        name: pc.Triangle.from_long(rows, value=name, cumulative=True, **layout)
        for name in ("paid", "incurred")
    }
    settling = -np.diff(np.exp(-np.arange(n + 1) / delay[..., None]))
    return pc.TriangleSet(**triangles), frequency[..., None] * settling * severity[:n]
