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
from panelcred.reserving.chain_ladder.curves import BorrowedCurve, Curve
from panelcred.reserving.chain_ladder.development import Development
from panelcred.reserving.chain_ladder.links import Links
from panelcred.reserving.chain_ladder.tails import Tail
from panelcred.reserving.clark.model import Model as ClarkModel
from panelcred.reserving.classical.additive import AdditiveModel
from panelcred.reserving.classical.separation_result import Index
from panelcred.reserving.cluster.estimation_error import EstimationError
from panelcred.reserving.cluster.model import ClusterModel
from panelcred.reserving.credible.calibration import Calibration, ErrorLaw
from panelcred.reserving.glm.fitting import Estimates
from panelcred.reserving.mack.errors import MackModel
from panelcred.reserving.mixed import errors as mixed
from panelcred.reserving.mixed.record import Routes
from panelcred.reserving.paid_incurred.correction import Correction
from panelcred.reserving.paid_incurred.steps import Steps
from panelcred.reserving.patterns.growth import Growth
from panelcred.reserving.patterns.pattern import Pattern, shares_of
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
    counts,
    marks,
)
from panelcred.storage.reserving.projection import PAYOUT, REMARKS

CELLS, LINKS = "segment origin dev", "segment origin step"
BY_SEGMENT, BY_ORIGIN = Array("segment"), Array("segment origin")
BY_DEV, BY_STEP = Array("segment dev"), Array("segment step")
FITTED = Array(CELLS, usually="fitted_increments")
_POWER = Array("segment origin power", or_single=True)
_UNIT = Array("segment origin unit", or_single=True)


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
        "variance_power": (_POWER, "power"),
        "unit": _UNIT,
        "out_of_range": marks("segment", or_single=True),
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
        "name": TEXT,
        "intercept": (Array("group"), "level"),
        "slope": Array("group"),
        "offset": Array("group"),
        "fitted_to": (marks("group dev"), "used"),
    },
)
_BORROWED_CURVE = Record(
    BorrowedCurve,
    {
        "name": TEXT,
        "factors_less_one": (Array("group period"), "excesses"),
        "fitted_to": (marks("group dev"), "used"),
    },
)


class _StoredCurve:
    """A tail's curve: a fitted one, or a pattern's factors."""

    def write(self, value: Any, scope: Scope) -> object:
        return (_FITTED_CURVE if isinstance(value, Curve) else _BORROWED_CURVE).write(value, scope)

    def read(self, stored: Field, scope: Scope) -> Any:
        return (_FITTED_CURVE if "slope" in stored else _BORROWED_CURVE).read(stored, scope)


_GROUP_TAIL = Record(
    Tail,
    {
        "factor": Array("group"),
        "estimates": Array("group dev"),
        "replaced": marks("group dev"),
        "curve": Maybe(_StoredCurve()),
        "periods": Plain(lambda stored: stored.integer(most=1_000_000)),
        "paid_by_age": (Maybe(Array("group dev+1")), "reached"),
        "payout": Maybe(PAYOUT.extended(shares=Array("group period"))),
    },
)


class _StoredGroups:
    """The tails of the groups of segments that have settings of their own."""

    def write(self, value: Any, scope: Scope) -> object:
        return [
            {"segments": rows, "tail": Maybe(_GROUP_TAIL).write(tail, scope)}
            for rows, tail in value
        ]

    def read(self, stored: Field, scope: Scope) -> Any:
        segments = range(scope.lengths()["segment"])
        return tuple(
            (
                one["segments"].ints(None, within=segments),
                Maybe(_GROUP_TAIL).read(one["tail"], scope),
            )
            for one in stored.items()
        )


DEVELOPMENT = Record(
    Development,
    {
        "factors": BY_DEV,
        "tail_at": (counts("segment"), "last"),
        "given": (marks("segment dev"), "picked"),
        "link_ratios": (_LINK_RATIOS, "links"),
        "averaging": Maybe(Record(Averaging, _AVERAGES)),
        "estimates": (
            Maybe(Record(Averages, {"factors": BY_STEP, "trimmed": marks(LINKS)})),
            "averages",
        ),
        "tail": Maybe(_GROUP_TAIL.extended(groups=_StoredGroups())),
        "pattern": (Maybe(SHARES), "curve"),
        "remarks": REMARKS,
    },
)
MACK = Record(
    MackModel,
    {
        "projected": (Array("segment origin dev+1", usually="completed"), "cumulative"),
        "steps_ahead": (marks(CELLS, usually="steps_ahead"), "ahead"),
        "factors": BY_DEV,
        "sigma_squared": (BY_DEV, "sigma2"),
        "factor_variance": BY_DEV,
        "variance_power": (_POWER, "power"),
        "unit": _UNIT,
        "tail_paid_by_age": (Maybe(Array("segment dev+1")), "tail_reached"),
    },
)
CREDIBLE_LAW = Record(
    Calibration,
    {
        "outcomes": (counts("segment"), "cases"),
        "parameters": (Array("parameter segment"), "params"),
    },
)
JOHNSON_SU = Record(ErrorLaw, dict.fromkeys(("location", "scale", "skew", "tail"), BY_SEGMENT))
GLM = Record(
    Estimates,
    {
        "coefficients": (Array("segment term"), "params"),
        "standard_errors": (Array("segment term"), "errors"),
        "dispersion": BY_SEGMENT,
        "means": FITTED,
    },
)
ADDITIVE = Record(
    AdditiveModel,
    {
        "exposure": Array("segment origin one"),
        "cost_levels": (Array("origin dev"), "costs"),
        "future": marks(CELLS, usually="future"),
        "sigma_squared": (Array(CELLS), "sigma2"),
        "exposure_by_age": (Array(CELLS), "volumes"),
    },
)
CLARK = Record(
    ClarkModel,
    {
        "curve": (
            Record(
                Growth,
                {
                    "name": TEXT,
                    "omega": BY_SEGMENT,
                    "theta": BY_SEGMENT,
                    "truncate_at": (NUMBER, "stop"),
                },
            ),
            "growth",
        ),
        "growth_and_derivatives": (Array("order segment period"), "steps"),
        "tail_payout": (Maybe(PAYOUT), "payout"),
        "volume": BY_ORIGIN,
        "levels": BY_ORIGIN,
        "level_weights": (BY_ORIGIN, "weights"),
        "level_derivatives": (Array("parameter segment origin"), "drifts"),
        "unit_covariance": (Array("segment parameter parameter"), "inverse"),
        "dispersion": BY_SEGMENT,
        "no_development": (marks("segment"), "is_still"),
    },
)
CLUSTER = Record(
    ClusterModel,
    {
        "claim_mean": BY_ORIGIN,
        "dispersion": BY_ORIGIN,
        "rates": Array("segment period"),
        "payment_mean": BY_SEGMENT,
        "payment_sd": BY_SEGMENT,
        "rate_to_date": (BY_ORIGIN, "seen_rate"),
        "payments_to_date": (BY_ORIGIN, "seen_payments"),
    },
)
CLUSTER_ERROR = Record(
    EstimationError,
    {
        "covariance": Array("segment parameter parameter"),
        "per_claim": Array("segment origin parameter"),
        "payment_mean_variance": BY_SEGMENT,
        "to_date": (marks("segment origin period"), "is_seen"),
    },
)
CALENDAR_INDEX = Record(
    Index,
    {
        "values": Array("segment period"),
        "last_estimated": (counts("segment"), "last"),
        "future_inflation": (BY_SEGMENT, "future_rate"),
    },
)
PAIRED_STEPS = Record(
    Steps,
    {
        "factors": Array("basis segment dev"),
        "slopes": Array("basis segment dev"),
        "paid_over_incurred": (BY_DEV, "usual_ratios"),
    },
)
MUNICH = Record(
    Correction,
    {
        "lambdas": Array("basis segment"),
        "link_residuals": Array("basis segment origin link"),
        "ratio_residuals": Array("basis segment origin link"),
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
        "tail_payout": (Maybe(PAYOUT), "payout"),
    },
    lambda values, scope: {"triangle": scope.common["triangle"]},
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
        "variance": Array("segment origin+1"),
        "relative_error_of_se": (Array("segment origin+1"), "sd_error"),
        "negative": (counts("segment figure"), "negatives"),
        "out_of": (counts("segment figure"), "chances"),
    },
)

_BETWEEN_POINTS = Array("point point")
_FIELD = Record(
    FieldFit,
    {
        "prior": Record(
            FieldPrior,
            {
                "lasting_covariance": (_BETWEEN_POINTS, "lasting"),
                "changing_covariance": (_BETWEEN_POINTS, "changing"),
                "effect_precision": (Array("effect effect"), "roughness"),
                "effect_of_point": (counts("point"), "columns"),
                "year_of_point": (counts("point"), "rows"),
                "noise_of_point": (Array("point"), "noise"),
                "year_sd": (Array("segment year"), "loose"),
            },
        ),
        "pools": counts("segment"),
        "effect_covariance": Array("pool effect effect"),
        "departures": (Array("segment point"), "field"),
        "dispersion": BY_SEGMENT,
        "changing_multiple": (BY_SEGMENT, "multiples"),
        "precision": Array("segment point"),
    },
)
_ROUTES = Record(
    Routes,
    {
        "by_payments": (FITTED, "paid"),
        "by_outstanding": (Maybe(Array(CELLS)), "outstanding"),
        "of_pool": (Array(CELLS), "pool"),
        "future": marks(CELLS, usually="future"),
        "premium": BY_ORIGIN,
        "premium_from_losses": (marks("segment origin"), "stands_in"),
        "uses_outstanding": (marks("segment origin"), "informed"),
        "point_of_cell": (counts("origin dev"), "points"),
        "payments_model": (_FIELD, "fit"),
    },
)
MIXED = Record(
    mixed.Errors,
    {
        "routes": _ROUTES,
        "outstanding_weight": (NUMBER, "weight"),
        "error_law": (
            Record(
                mixed.Calibration,
                {
                    "outcomes": (counts("kind"), "cases"),
                    "parameters": (Array("kind parameter"), "params"),
                    "is_sparse": marks("pooled"),
                },
            ),
            "calibration",
        ),
    },
)
