"""How well the distribution of a discounted reserve describes what is then paid.

Simulated triangles have the parameters of Taylor and Ashe's, under each method's own model. The
real ones are the complete segments of Schedule P. Run it as
``python benchmarks/discounted_reserve.py``.
"""

import numpy as np
import pandas as pd

import panelcred as pc

TRIANGLES = 2_000
LEVELS = [0.75, 0.95, 0.995]
CURVE = pc.YieldCurve({1: 0.04, 5: 0.045, 10: 0.05})
AHEAD = np.add.outer(np.arange(10), np.arange(10)) - 9


def score(method: pc.ReserveEstimator, cumulative: np.ndarray, shapes: list) -> pd.DataFrame:
    """Fit the known cells of some squares, and set each distribution beside the outcomes."""
    levels = [range(len(cumulative)), range(2001, 2011), range(1, 11)]
    index = pd.MultiIndex.from_product(levels, names=["run", "origin", "dev"])
    rows = pd.DataFrame({"paid": cumulative.ravel()}, index).reset_index()
    layout = {"origin": "origin", "dev": "dev", "value": "paid", "by": "run", "cumulative": True}
    fit = method.fit(pc.Triangle.from_long(rows.query("origin + dev <= 2011"), **layout))
    factors = CURVE.at(AHEAD[AHEAD > 0] - 0.5)["discount_factor"].to_numpy()
    outcomes, scores = np.diff(cumulative, prepend=0)[:, AHEAD > 0] @ factors, {}
    for shape in shapes:
        total = fit.distribution(
            discount=CURVE, correlation=0, distribution=shape, skip_failed=True
        )
        table = total.to_frame().iloc[:-2].query("reserve > 0")
        paid, quantiles = outcomes[list(table.index)], total.quantile(LEVELS).loc[table.index]
        ratio = np.sqrt((table["se"] ** 2).mean() / ((paid - table["reserve"]) ** 2).mean())
        scores[shape or "own"] = {
            "cases": len(table),
            "se / actual": ratio,
            **quantiles.ge(paid, axis=0).mean(),
        }
    return pd.DataFrame(scores).T


def main() -> None:
    """Print the stated error over the actual one, and how often each quantile was enough."""
    source, rng = pc.datasets.load("taylor_ashe"), np.random.default_rng(1)
    chained = np.empty((TRIANGLES, 10, 10))
    chained[..., 0] = source.to_frame().iloc[:, 0]
    steps = pc.Mack().fit(source).factors[["factor", "sigma"]].to_numpy()[:-1]
    for step, (factor, sigma) in enumerate(steps):
        scale = sigma**2 / factor
        chained[..., step + 1] = rng.gamma(factor * chained[..., step] / scale, scale)

    glm = pc.GLMReserve().fit(source)
    means, scale = glm.predict(cumulative=False).to_numpy(copy=True), glm.dispersion.iloc[0]
    means[AHEAD <= 0] = glm.fit_check()["fitted"]
    independent = rng.gamma(means / scale, scale, (TRIANGLES, 10, 10)).cumsum(axis=2)

    rows = pc.datasets.load("schedule_p").sort_values(["line", "company", "origin", "dev"])
    is_sound = (rows["premium"] > 0) & ((rows["paid"] > 0) | (rows["origin"] + rows["dev"] > 2008))
    is_complete = is_sound.groupby([rows["line"], rows["company"]]).transform("sum") == 100
    real = rows.loc[is_complete, "paid"].to_numpy(float).reshape(-1, 10, 10)

    bootstrap, shapes = pc.ODPBootstrap(draws=1000, seed=1), ["normal", "lognormal", "skewed"]
    scores = {
        ("simulated", "Mack"): score(pc.Mack(), chained, shapes),
        ("simulated", "GLM"): score(pc.GLMReserve(), independent, shapes[:2]),
        ("simulated", "bootstrap"): score(bootstrap, independent, [None]),
        ("Schedule P", "Mack"): score(pc.Mack(), real, shapes),
        ("Schedule P", "bootstrap"): score(bootstrap, real, [None]),
    }
    print(pd.concat(scores).round(3).to_string())


if __name__ == "__main__":
    main()
