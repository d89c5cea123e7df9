"""The estimates from which a loaded result answers a question that has arguments.

Such are the error of what emerges by a later valuation, or of payments under a yield curve.
"""

from typing import Any

import numpy as np

from panelcred.core.storage.fields import Field
from panelcred.mixed.field.model import FieldFit, FieldPrior
from panelcred.reserving.bootstrap.model import ODPModel
from panelcred.reserving.bootstrap.noise import Plan
from panelcred.reserving.bootstrap.residuals import Residuals
from panelcred.reserving.bootstrap.tally import Tally
from panelcred.reserving.chain_ladder.averaging import Averages, Averaging
from panelcred.reserving.chain_ladder.curves import CURVES, BorrowedCurve, Curve
from panelcred.reserving.chain_ladder.development import Development
from panelcred.reserving.chain_ladder.links import Links
from panelcred.reserving.chain_ladder.tails import Tail
from panelcred.reserving.clark.model import Model as ClarkModel
from panelcred.reserving.classical.additive import AdditiveModel
from panelcred.reserving.cluster.estimation_error import EstimationError
from panelcred.reserving.cluster.model import ClusterModel
from panelcred.reserving.credible.calibration import Calibration, ErrorLaw
from panelcred.reserving.glm.fitting import Estimates
from panelcred.reserving.mack.errors import MackModel
from panelcred.reserving.mixed import errors as mixed
from panelcred.reserving.mixed.record import Routes
from panelcred.reserving.paid_incurred.correction import Correction
from panelcred.reserving.paid_incurred.steps import Steps
from panelcred.reserving.patterns.pattern import Pattern, shares_of
from panelcred.storage.reserving.loaded import NotHeld
from panelcred.storage.reserving.parts import (
    COUNT,
    FLAG,
    NUMBER,
    TEXT,
    Array,
    Maybe,
    Plain,
    Record,
    Scope,
    Squeezed,
    counts,
    marks,
)
from panelcred.storage.reserving.projection import PAYOUT

CELLS, LINKS = "segment origin dev", "segment origin step"
BY_SEGMENT, BY_ORIGIN = Array("segment"), Array("segment origin")
BY_DEV, BY_STEP = Array("segment dev"), Array("segment step")
FITTED = Array(CELLS, usually="fitted_increments")
_BY_SEGMENT_OR_STEP = Array("segment? origin? any", or_single=True)


class _StoredShares:
    """Shares developed, as a pattern."""

    def write(self, value: Any, scope: Scope) -> object:
        return Pattern(value)

    def read(self, stored: Field, scope: Scope) -> Any:
        return shares_of(stored.instance(Pattern))


SHARES = _StoredShares()


def _linked_values(values: dict[str, Any], scope: Scope) -> dict[str, Any]:
    cumulative, used = scope.common["triangle"].arrays.cumulative, values["weights"] > 0
    return {
        "earlier": np.where(used, cumulative[..., :-1], 0.0),
        "later": np.where(used, cumulative[..., 1:], 0.0),
    }


_LINK_RATIOS = Record(
    Links,
    {
        "weights": Array(LINKS),
        "weights_only_average": FLAG,
        "variance_power": (_BY_SEGMENT_OR_STEP, "power"),
        "unit": _BY_SEGMENT_OR_STEP,
        "glm_factors": (Maybe(BY_STEP), "fitted"),
    },
    _linked_values,
)
_AVERAGES = {
    "average": (Array("segment step", "text"), "names"),
    "variance_power": (BY_STEP, "powers"),
}
_FITTED_CURVE = Record(
    Curve,
    {
        "name": Plain(lambda name: name.choice(*CURVES)),
        "intercept": (BY_SEGMENT, "level"),
        "slope": BY_SEGMENT,
        "offset": BY_SEGMENT,
        "fitted_to": (marks("segment dev"), "used"),
    },
)
_BORROWED_CURVE = Record(
    BorrowedCurve,
    {
        "name": TEXT,
        "factors_less_one": (Array("segment any"), "excesses"),
        "fitted_to": (marks("segment dev"), "used"),
    },
)


class _StoredCurve:
    """A tail's curve: a fitted one, or a pattern's factors."""

    def write(self, value: Any, scope: Scope) -> object:
        return (_FITTED_CURVE if isinstance(value, Curve) else _BORROWED_CURVE).write(value, scope)

    def read(self, stored: Field, scope: Scope) -> Any:
        return (_FITTED_CURVE if "slope" in stored else _BORROWED_CURVE).read(stored, scope)


_TAIL = Record(
    Tail,
    {
        "factor": BY_SEGMENT,
        "estimates": BY_DEV,
        "replaced": marks("segment dev"),
        "curve": Maybe(_StoredCurve()),
        "periods": Plain(lambda stored: stored.integer(most=1_000_000)),
        "paid_by_age": (Maybe(Array("segment dev+1")), "reached"),
        "payout": Maybe(PAYOUT),
    },
)


class _StoredGroups:
    """The tails of the groups of segments that have settings of their own."""

    def write(self, value: Any, scope: Scope) -> object:
        return [
            {"segments": rows, "tail": Maybe(_TAIL).write(tail, scope.apart(segment=len(rows)))}
            for rows, tail in value
        ]

    def read(self, stored: Field, scope: Scope) -> Any:
        groups = []
        for one in stored.items():
            rows = counts("any", "segment").read(one["segments"], scope)
            groups.append((rows, Maybe(_TAIL).read(one["tail"], scope.apart(segment=len(rows)))))
        return tuple(groups)


DEVELOPMENT = Record(
    Development,
    {
        "factors": BY_DEV,
        "tail_at": (counts("segment", "dev"), "last"),
        "given": (marks("segment dev"), "picked"),
        "link_ratios": (_LINK_RATIOS, "links"),
        "averaging": Maybe(Record(Averaging, _AVERAGES)),
        "estimates": (
            Maybe(Record(Averages, {"factors": BY_STEP, "trimmed": marks(LINKS)})),
            "averages",
        ),
        "tail": Maybe(_TAIL.extended(groups=_StoredGroups())),
        "pattern": (Maybe(SHARES), "curve"),
    },
)
MACK = Record(
    MackModel,
    {
        "projected": (Array("segment origin dev+1", usually="completed"), "cumulative"),
        "steps_ahead": (marks(CELLS, usually="future"), "ahead"),
        "factors": BY_DEV,
        "sigma_squared": (BY_DEV, "sigma2"),
        "factor_variance": BY_DEV,
        "variance_power": (_BY_SEGMENT_OR_STEP, "power"),
        "unit": _BY_SEGMENT_OR_STEP,
        "tail_paid_by_age": (Maybe(Array("segment dev+1")), "tail_reached"),
    },
)
CALIBRATION = Record(
    Calibration,
    {
        "outcomes": (counts("segment"), "cases"),
        "parameters": (Array("9 segment"), "params"),
    },
)
JOHNSON_SU = Record(ErrorLaw, dict.fromkeys(("location", "scale", "skew", "tail"), BY_SEGMENT))
GLM = Record(Estimates, {"dispersion": BY_SEGMENT, "means": FITTED})


def _exposure_and_future(values: dict[str, Any], scope: Scope) -> dict[str, Any]:
    arrays = scope.common["triangle"].arrays
    return {"exposure": arrays.exposure[..., None], "future": arrays.future}


ADDITIVE = Record(
    AdditiveModel,
    {
        "cost_levels": (Array("origin dev"), "costs"),
        "sigma_squared": (Squeezed(BY_DEV), "sigma2"),
        "exposure_by_age": (Squeezed(BY_DEV), "volumes"),
    },
    _exposure_and_future,
)


def _curve_and_payout(values: dict[str, Any], scope: Scope) -> dict[str, Any]:
    growth, payout = shares_of(scope.common["to_pattern"]).growth, scope.common["payout"]
    periods = scope.lengths["dev"] + (payout.length if payout else 0)
    if growth is None or values["steps"].shape[2] != periods:
        raise ValueError("it must match the curve of the pattern, and the tail's payout")
    return {"growth": growth, "payout": payout}


CLARK = Record(
    ClarkModel,
    {
        "curve_increments": (Array("3 segment period"), "steps"),
        "volume": BY_ORIGIN,
        "levels": Array("segment origin?"),
        "developed_volume": (Array("segment origin?"), "weights"),
        "developed_volume_slopes": (Array("2 segment origin?"), "drifts"),
        "unit_covariance": (Array("segment 2 2"), "inverse"),
        "dispersion": BY_SEGMENT,
        "no_development": (marks("segment"), "is_still"),
    },
    _curve_and_payout,
)


def _rate_to_date(values: dict[str, Any], scope: Scope) -> dict[str, Any]:
    latest_at = scope.common["triangle"].arrays.latest_at
    return {"seen_rate": np.take_along_axis(values["rates"].cumsum(axis=1), latest_at, axis=1)}


def _cells_to_date(values: dict[str, Any], scope: Scope) -> dict[str, Any]:
    latest_at = scope.common["triangle"].arrays.latest_at
    return {"is_seen": np.arange(scope.lengths["dev"]) <= latest_at[..., None]}


CLUSTER = Record(
    ClusterModel,
    {
        "claim_mean": BY_ORIGIN,
        "dispersion": BY_ORIGIN,
        "rates": Array("segment period"),
        "payment_mean": BY_SEGMENT,
        "payment_sd": BY_SEGMENT,
        "payments_to_date": (BY_ORIGIN, "seen_payments"),
    },
    _rate_to_date,
)
CLUSTER_ERROR = Record(
    EstimationError,
    {
        "covariance": Array("segment dev+1 dev+1"),
        "per_claim": Array("segment origin dev+1"),
        "payment_mean_variance": BY_SEGMENT,
    },
    _cells_to_date,
)
PAIRED_STEPS = Record(
    Steps,
    {
        "factors": Array("2 segment dev"),
        "slopes": Array("2 segment dev"),
        "paid_over_incurred": (BY_DEV, "usual_ratios"),
    },
)
MUNICH = Record(
    Correction,
    {
        "lambdas": Array("2 segment"),
        "link_residuals": Array("2 segment origin step"),
        "ratio_residuals": Array("2 segment origin step"),
    },
)

ODP = Record(
    ODPModel,
    {
        "residuals": Record(
            Residuals,
            {
                "values": Array(CELLS),
                "degrees_of_freedom": (counts("segment"), "degrees"),
                "dispersion": BY_SEGMENT,
            },
        ),
        "averaging": Record(
            Averaging,
            {
                **_AVERAGES,
                "weights": Array(LINKS),
                "drop_highest": counts("segment step"),
                "drop_lowest": counts("segment step"),
            },
        ),
        "resampled_links": (marks(LINKS), "linked"),
        "fitted_cumulative": (Array(CELLS), "fitted"),
        "fitted_increments": (FITTED, "means"),
        "factors_less_one": (BY_DEV, "growth"),
        "steps_without_links": (marks("segment dev"), "unlinked"),
        "factor_variance": (BY_DEV, "growth_variance"),
        "cells_drawn": (marks("segment origin dev+1"), "projected"),
        "has_selections": (marks("segment"), "is_selected"),
    },
    lambda values, scope: {name: scope.common[name] for name in ("triangle", "payout")},
)


def _tally(**figures: Any) -> Tally:
    if figures["totals"].shape[1] != figures["plan"].draws:
        raise ValueError("it must have a total for each draw")
    tally = Tally.__new__(Tally)
    vars(tally).update(figures)
    return tally


_SEED = Plain(lambda stored: stored.integer(most=2**1024))
DRAWS = Record(
    _tally,
    {
        "plan": Record(Plan, {"draws": COUNT, "seed": _SEED, "together": FLAG}),
        "segments_drawn": (marks("segment"), "is_drawn"),
        "total_reserves": (Array("segment draw"), "totals"),
        "relative_error_of_se": (Squeezed(BY_SEGMENT), "sd_error"),
        "figures_drawn": (counts("segment 4"), "chances"),
    },
)

_PRIOR = Record(
    FieldPrior,
    {
        "lasting_covariance": (Array("point point"), "lasting"),
        "changing_covariance": (Array("point point"), "changing"),
        "year_sd": (Array("segment year"), "loose"),
        "year_of_point": (counts("point", "year"), "rows"),
        "effect_of_point": (counts("point", "effect"), "columns"),
        "noise_of_point": (Array("point"), "noise"),
    },
)
_PAYMENTS = Record(
    FieldFit,
    {
        "effect_covariance": Array("pool effect effect"),
        "pools": counts("segment", "pool"),
        "prior": _PRIOR,
        "changing_multiple": (BY_SEGMENT, "multiples"),
        "dispersion": BY_SEGMENT,
        "precision": Array("segment point"),
    },
)
_ROUTES = Record(
    Routes,
    {
        "by_payments": (FITTED, "paid"),
        "by_outstanding": (Maybe(Array(CELLS)), "outstanding"),
        "of_pool": (Array(CELLS), "pool"),
        "premium": BY_ORIGIN,
        "premium_from_losses": (marks("segment origin"), "stands_in"),
        "uses_outstanding": (marks("segment origin"), "informed"),
        "payments_model": (_PAYMENTS, "fit"),
        "point_of_cell": (counts("origin dev", "point"), "points"),
    },
    lambda values, scope: {"future": scope.common["triangle"].arrays.future},
)


class _StoredCalibration:
    """The mixed model's laws of error, and which one each segment has, a benchmark's apart."""

    def write(self, value: Any, scope: Scope) -> object:
        return {
            "parameters": value.params,
            "is_sparse": value.is_sparse[: scope.lengths["segment"]],
        }

    def read(self, stored: Field, scope: Scope) -> Any:
        params = stored["parameters"].floats(2, None)
        stored["parameters"].check(params.shape[1] >= 6 + scope.lengths["pool"], "lacks a pool")
        is_sparse = stored["is_sparse"].bools(scope.lengths["segment"])
        cases: Any = NotHeld()
        return mixed.Calibration(cases, params, is_sparse)


MIXED = Record(
    mixed.Errors,
    {
        "routes": _ROUTES,
        "outstanding_weight": (NUMBER, "weight"),
        "calibration": _StoredCalibration(),
    },
)
