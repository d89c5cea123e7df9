"""Small reserving fits to save, and every answer by which a loaded one must match its original."""

import inspect
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

import panelcred as pc
from panelcred.core.summary import Summary

CURVE = [0.02, 0.03, 0.035]
PATTERN = pc.Pattern({12: 0.5, 24: 0.8, 36: 0.9, 48: 0.95, 60: 1.0})


@cache
def claims(segments=None):
    """Give quarterly valuations to 2024, with no random numbers, which numpy may change."""
    rows = []
    for place, segment in enumerate(segments or [None]):
        for origin in range(2018, 2025):
            premium = 1000 + 50 * (origin - 2018)
            ages = np.arange(1, min(4 * (2025 - origin), 24) + 1)
            noise = ((ages + origin + 5 * place) ** 2 * (origin + place) % 23 - 11) / 30
            paid = (0.7 * premium * 0.16 * 0.84**ages * (1 + noise)).cumsum()
            case = 0.6 * premium * 0.8**ages * (1 + noise**2 - noise / 3)
            reported = np.round(100 * (1 - 0.5**ages) + (1 + 2 * noise).cumsum())
            columns = {
                "paid": paid.round(),
                "incurred": (paid + case).round(),
                "reported": reported,
                "closed": np.round(reported * (1 - 0.8**ages)),
            }
            if segment == "new":  # it has no link ratio, so most methods fail on it
                columns = {name: one * (origin > 2020) for name, one in columns.items()}
            table = {"line": segment, "origin": origin, "age": 3 * ages, "premium": premium}
            rows.append(pd.DataFrame(table | columns))
    return pc.TriangleSet.from_long(
        pd.concat(rows),
        origin="origin",
        dev="age",
        dev_unit="months",
        values={name: name for name in ("paid", "incurred", "reported", "closed")},
        cumulative=True,
        exposure="premium",
        by=None if segments is None else "line",
    )


class OwnMethod(pc.ReserveEstimator):
    def __init__(self, share):
        self.share = share

    def fit(self, data):
        increments = np.full((*data.shape[:2], data.shape[2] + 1), 100.0 * self.share)
        se = np.full(data.shape[:2], 3.0)
        return pc.ReserveResult.from_increments(
            data, increments, title="Flat", notes=["A {note}."], se=se, total_se=se.sum(axis=1)
        )


def review(errors):
    ladder = pc.ChainLadder(tail=1.03, latest=3)
    methods = {
        "paid": ("paid", ladder),
        "incurred": ("incurred", pc.ChainLadder()),
        "bf": ("paid", pc.BornhuetterFerguson(0.6, pattern=ladder)),
    }
    return pc.Review(methods, weights={"paid": 2, "incurred": 1, "bf": 1}, errors=errors)


BOOTSTRAP = pc.ODPBootstrap(draws=200, seed=1, progress=False, tail=1.02, tail_decay=0.1)
# By the stem of a fixture's name. A function is given the data, for a method that needs counts.
METHODS = {
    "additive": pc.Additive(),
    "average_cost": lambda data: pc.AverageCostPerClaim(data["reported"]),
    "berquist_sherman": pc.BerquistSherman(severity_trend=0.03),
    "bootstrap": BOOTSTRAP,
    "cape_cod": pc.CapeCod(trend=0.02),
    "case_outstanding": pc.CaseOutstanding(),
    "chain_ladder": pc.ChainLadder(average="medial", tail="exponential"),
    "clark": pc.Clark("weibull", truncate_at=120),
    "credible_chain_ladder": pc.CredibleChainLadder(),
    "credible_reserve": pc.CredibleReserve(),
    "de_vylder": pc.DeVylder(),
    "earned_part": pc.EarnedPart(pc.Mack()),
    "glm_reserve": pc.GLMReserve(),
    "grossing_up": pc.GrossingUp(),
    "inflation_adjusted": pc.InflationAdjusted(
        pc.Mack(tail=1.02, tail_decay=0.1), past_inflation=0.03, future_inflation=0.02
    ),
    "london_chain": pc.LondonChain(),
    "mack": pc.Mack(tail=1.02),
    "mixed_reserve": pc.MixedReserve(),
    "munich": pc.MunichChainLadder(),
    "own_method": OwnMethod(0.5),
    "poisson_cluster": lambda data: pc.PoissonCluster(payments=data["closed"], claim_mean=200),
    "review": review(pc.Mack()),
    "separation": pc.Separation(future_inflation=0.02),
    "trended": pc.TrendedChainLadder(),
}


@cache
def yearly(data, valuation):
    return data.as_at(valuation).coarsen(dev_grain="year")


def fitted(method, data):
    method = method if isinstance(method, pc.Estimator) else method(data)
    return method.fit(data if method.takes_set else data["paid"])


# Further fixtures: methods that share a class of result, and fields that few settings fill.
VARIANTS = {
    "benktander": pc.Benktander(0.6, pattern=pc.ChainLadder(tail="exponential")),
    "bornhuetter_ferguson": pc.BornhuetterFerguson(0.6, pattern=PATTERN),
    "expected_loss_ratio": pc.ExpectedLossRatio(0.6),
    "selections": pc.Mack(
        average={12: "simple"},
        drop=[(2019, 12)],
        factors={36: 1.05},
        tail=PATTERN,
        by_segment={"a": {"latest": 2, "tail": None}},
    ),
}
_LARGE_CLAIM = pc.Override(origin=2020, ultimate=700, reason="A large claim")


@cache
def sample(name, segments=None):
    method, needs_book = (METHODS | VARIANTS)[name], name.startswith(("credible", "mixed", "sel"))
    if name == "review" and segments is None:
        method = replace(method, overrides=[_LARGE_CLAIM])
    data = claims(segments or (("a", "b") if needs_book else None))
    return fitted(method, yearly(data, "2021-09" if name == "earned_part" else 2021))


SAMPLES = {f"result_{name}": partial(sample, name) for name in METHODS | VARIANTS}


def figures(fit):
    """Give key numbers, with those that need the file's model: a later date, and a discount."""
    later = claims(("a", "b") if fit.triangle.shape[0] > 1 else None).as_at("2022-06")
    takes_set = fit.provenance.estimator is not None and fit.estimator.takes_set
    emerged = fit.actual_vs_expected(later if takes_set else later["paid"]).totals
    tables = {
        "reserves": fit.to_frame()[["ultimate", "reserve", "se"]],
        "increments": fit.predict(cumulative=False),
        "present values": fit.cash_flows(CURVE)["present_value"],
        "emerged": emerged.select_dtypes("number"),
    }
    if fit.totals["se"].notna().all():
        tables["quantiles"] = fit.quantile([0.75, 0.99])
        tables["discounted"] = fit.distribution(discount=CURVE, correlation=0.3).to_frame()
    segment = "b" if fit.triangle.shape[0] > 1 else None
    for name, ask in {
        "exhibit": lambda: fit.exhibit(segment, latest=2).to_frame(),
        "window": lambda: fit.window([(2021, None, 36)]),
        "one_year": lambda: fit.one_year().totals,
        "forecast": lambda: fit.forecast(2),
        "against_pool": lambda: fit.against_pool(by_origin=True),
        "predict_incurred": lambda: fit.predict_incurred(cumulative=False),
        "draws": lambda: fit.draws("origin").head(3),
    }.items():
        if hasattr(type(fit), name):
            tables[name] = ask()
    return {name: table.to_numpy(float).ravel().tolist() for name, table in tables.items()}


def outcome(ask, fit):
    try:
        return ask(fit)
    except pc.PanelcredError as error:
        return f"refused: {error}"


def questions(fit):
    """List every public member that needs no argument, and then calls that take some."""
    asked = {}
    for name in dir(fit):
        member = inspect.getattr_static(fit, name)
        if name.startswith("_") or name in ("plot", "to_statsmodels", "estimator", "provenance"):
            continue
        if isinstance(member, property):
            asked[name] = lambda one, name=name: getattr(one, name)
        elif all(
            one.default is not one.empty
            for one in inspect.signature(getattr(fit, name)).parameters.values()
        ):
            asked[name] = lambda one, name=name: getattr(one, name)()
    total = {"correlation": 0.3, "skip_failed": True}
    segment = None if fit.triangle.shape[0] == 1 else fit.triangle.segments[0]
    calls = [
        ("predict", {"cumulative": False}),
        ("cash_flows", {"discount": CURVE, "timing": 1.0}),
        ("quantile", {"levels": [0.5, 0.9]}),
        ("quantile", {"levels": 0.75, "distribution": "gamma"}),
        ("distribution", {"discount": CURVE, **total}),
        ("distribution", {"distribution": "skewed", **total}),
        ("exhibit", {"segment": segment, "latest": 2}),
        ("window", {"windows": [(fit.triangle.origins[-1], None, None)]}),
        ("calendar_test", {"interval": 0.5}),
        ("run_off", {"skip_failed": True}),
        ("draws", {"by": "origin"}),
        ("tail_value_at_risk", {"levels": 0.9}),
        ("forecast", {"steps": 2}),
        ("against_pool", {"by_origin": True}),
        ("routes", {"by_origin": True}),
        ("bridge", {"by_origin": True}),
    ]
    for name, arguments in calls:
        if hasattr(type(fit), name):
            asked[f"{name}{arguments}"] = lambda one, n=name, a=arguments: getattr(one, n)(**a)
    return asked


def assert_same(one, other, where="", rtol=0.0):
    """Compare two answers of any kind."""
    same = partial(assert_same, rtol=rtol)
    if isinstance(one, pd.DataFrame | pd.Series):
        check = pd.testing.assert_frame_equal if one.ndim == 2 else pd.testing.assert_series_equal
        if not (one.equals(other) and one.index.names == other.index.names):
            check(one, other, obj=where, **({"rtol": rtol} if rtol else {"check_exact": True}))
    elif isinstance(one, dict):
        assert list(one) == list(other), where
        for name in one:
            same(one[name], other[name], f"{where}[{name}]")
    elif isinstance(one, Summary):
        assert (one.title, list(one.notes)) == (other.title, list(other.notes)), where
        same(dict(one.facts), dict(other.facts), where)
        same(dict(one.tables), dict(other.tables), where)
    elif isinstance(one, pc.Triangle):
        same(one.to_frame(), other.to_frame(), where)
    elif isinstance(one, pc.TriangleSet):
        same(*({name: data[name] for name in data} for data in (one, other)), where)
    elif hasattr(one, "summary"):
        assert isinstance(other, type(one)), where
        same(one.summary(), other.summary(), where)
        same(one.to_frame(), other.to_frame(), where)
    else:
        assert one == other, where
