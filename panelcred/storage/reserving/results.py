"""What a file holds of a reserving result: one form for all methods, and each method's own part."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from inspect import ismethod
from typing import Any

import pandas as pd

from panelcred.core.errors import PanelcredError
from panelcred.core.storage.fields import Field
from panelcred.core.storage.provenance import read_provenance, write_provenance
from panelcred.core.storage.scalars import unsupported
from panelcred.core.summary import Summary
from panelcred.reserving.base.projection import Projection
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.base.settings import flatten, is_ours
from panelcred.reserving.exposure.result import ExposureResult
from panelcred.reserving.mack.result import MackResult
from panelcred.reserving.mixed.explanation import Explanation
from panelcred.reserving.mixed.result import MixedReserveResult
from panelcred.reserving.paid_incurred.steps import BASES
from panelcred.reserving.patterns.pattern import Pattern
from panelcred.reserving.review.errors import CarriedErrors
from panelcred.reserving.review.overrides import Override, Placed
from panelcred.reserving.review.record import Choice
from panelcred.storage.kinds import public_class
from panelcred.storage.reserving import derived, models
from panelcred.storage.reserving.answers import FORMULA, RESPONSE, TAIL_PLOT
from panelcred.storage.reserving.loaded import OTHER_ERRORS, loaded
from panelcred.storage.reserving.models import BY_ORIGIN, BY_SEGMENT, CELLS
from panelcred.storage.reserving.parts import (
    COUNT,
    FLAG,
    Array,
    Data,
    Layout,
    Listed,
    Maybe,
    Named,
    Plain,
    Record,
    Scope,
    entries,
    read_parts,
    write_parts,
)
from panelcred.storage.reserving.projection import COLUMN, ERRORS_AND_WORDS, PROJECTION, REMARKS
from panelcred.triangle.triangle import Triangle
from panelcred.triangle.triangle_set import TriangleSet


class _InnerFit:
    """A fit inside another, which may refer to the outer one's triangles."""

    def write(self, value: Any, scope: Scope) -> object:
        cls = next(one for one in type(value).__mro__ if public_class(one.__name__) is one)
        if not type(value).__module__.startswith("panelcred."):
            what = f"{type(value).__name__}, your own subclass of {cls.__name__}"
            raise unsupported(what, "Return what ReserveResult.from_increments gives.")
        return {"class": cls.__name__, **_write(value, scope.within())}

    def read(self, stored: Field, scope: Scope) -> Any:
        cls = public_class(stored["class"].text())
        if cls is None or not issubclass(cls, ReserveResult):
            raise stored["class"].fault("must name a reserving result")
        return _read(cls, stored, scope.within())


_FIT = _InnerFit()
_TRIANGLE, _CLAIMS = Data(Triangle, "triangle"), Data(TriangleSet, "triangle_set")
_BY_METHOD = Array("method segment origin")
_PLACED = Record(
    Placed,
    {
        "segment": COUNT,
        "origin": COUNT,
        "override": Plain(lambda stored: stored.instance(Override)),
    },
)


def _checked_choice(values: dict[str, Any], scope: Scope) -> dict[str, Any]:
    bases, fits, weights = values["bases"], values["fits"], values["weights"]
    weighted = {name for name, one in zip(bases, weights, strict=False) if (one > 0).any()}
    if len(bases) != len(weights) or not weighted <= fits.keys() <= bases.keys():
        raise ValueError("it needs a basis for each method, and a fit for each that has a weight")
    _, segments, origins = weights.shape
    if any(one.segment >= segments or one.origin >= origins for one in values["overrides"]):
        raise ValueError("it has an override outside the triangle")
    return {}


_SELECTION = Record(
    Choice,
    {
        "bases": Named(Plain(lambda stored: stored.choice("paid", "incurred", None))),
        "ultimates": _BY_METHOD,
        "weights": _BY_METHOD,
        "overrides": Listed(_PLACED),
        "fits": Named(_FIT),
    },
    _checked_choice,
)
_INCURRED = Record(
    Projection,
    {"triangle": Data(Triangle, "incurred"), **PROJECTION},
)


@dataclass(frozen=True)
class _Own:
    """What a class adds to those that it extends.

    Attributes
    ----------
    tables : tuple of str
        The public properties and methods whose tables are stored.
    model : Layout
        Its attributes that a loaded result needs.
    answers : Layout
        The methods that take no arguments, and whose answers are stored.
    derive : function, optional
        Gives the attributes that follow from `Scope.common`, and so are not stored.
    """

    tables: tuple[str, ...] = ()
    model: Layout = field(default_factory=dict)
    answers: Layout = field(default_factory=dict)
    derive: Callable[[Mapping[str, Any]], dict[str, Any]] | None = None


_TOTAL_LAW: Layout = {"error_distribution": (models.JOHNSON_SU, "_total_law")}
_OWN = {
    "ReserveResult": _Own(
        ("to_frame", "totals", "notes", "cash_flows"),
        answers={
            "summary": Plain(lambda stored: stored.instance(Summary)),
            "pattern": (Plain(lambda stored: stored.instance(Pattern)), "to_pattern"),
            "developed": (Array("segment origin? dev+1"), "_developed"),
            "development_curve": (models.SHARES, "_curve"),
            "response": (RESPONSE, "_response"),
            "fitted_increments": (Array(CELLS), "_fitted_increments"),
            "residuals": (Array(CELLS), "_residuals"),
            "se_by_period": (Maybe(Array("segment any")), "_period_errors"),
            "se_of_run_off": (Maybe(Array("segment any")), "_run_off_errors"),
            "skewness": (Maybe(BY_SEGMENT), "_skewness"),
        },
    ),
    "AdditiveResult": _Own(("incremental_loss_ratios",), {"errors": (models.ADDITIVE, "_model")}),
    "AverageCostResult": _Own(
        model={"counts": (_FIT, "_counts"), "average_costs": (_FIT, "_costs")}
    ),
    "BerquistShermanResult": _Own(
        model={
            "adjusted": (Data(TriangleSet, "adjusted"), "_adjusted"),
            "selection": (_SELECTION, "_choice"),
            "ultimate_counts": (Maybe(BY_ORIGIN), "_ultimate_counts"),
        }
    ),
    "BootstrapResult": _Own(
        ("dispersion", "negative_draws", "simulation_error"),
        {"draws": (models.DRAWS, "_tally"), "resampling": (models.ODP, "_model")},
        derive=derived.of_bootstrap,
    ),
    "CaseOutstandingResult": _Own(("factors",)),
    "ChainLadderResult": _Own(("factors",), {"development": (models.DEVELOPMENT, "_development")}),
    "ClarkResult": _Own(
        ("params",),
        {"estimates": (models.CLARK, "_model")},
        derive=lambda common: {"_is_cape_cod": "loss_ratio" in common["params"]},
    ),
    "CredibleReserveResult": _Own(
        model={
            "errors": (models.MACK, "_model"),
            "calibration": (models.CALIBRATION, "_calibration"),
        },
        answers=_TOTAL_LAW,
    ),
    "DeVylderResult": _Own(("levels", "pattern")),
    "EarnedPartResult": _Own(model={"whole_fit": (_FIT, "_whole")}),
    "ExposureResult": _Own(answers={"workbook_formula": (FORMULA, "_recipe")}),
    "GLMReserveResult": _Own(
        ("params", "params_se", "dispersion"),
        {"estimates": (models.GLM, "_estimates")},
        derive=derived.of_glm,
    ),
    "GrossingUpResult": _Own(("pattern",)),
    "InflationAdjustedResult": _Own(
        ("price_index",),
        {"real": (_FIT, "_real")},
        derive=lambda common: {"_levels": common["price_index"].to_frame().to_numpy(float)[:, 0]},
    ),
    "LondonChainResult": _Own(("lines",)),
    "MackResult": _Own(
        ("run_off", "cell_errors", "calendar_test", "correlation_test"),
        {"errors": (models.MACK, "_model")},
    ),
    "MixedReserveResult": _Own(
        ("against_pool", "routes", "bridge"),
        {
            "incurred": (Maybe(Data(Triangle, "incurred")), "_incurred"),
            "estimates": (models.MIXED, "_errors"),
        },
        _TOTAL_LAW,
    ),
    "MunichChainLadderResult": _Own(
        ("lambdas", "ratios", "factors"),
        {
            "chain_ladders": (Named(_FIT, BASES), "_ladders"),
            "correction": (models.MUNICH, "_correction"),
        },
    ),
    "PaidIncurredResult": _Own(
        model={"incurred": (_INCURRED, "_incurred"), "steps": (models.PAIRED_STEPS, "_steps")}
    ),
    "PoissonClusterResult": _Own(
        ("params", "rates", "forecast"),
        {
            "estimates": (models.CLUSTER, "_model"),
            "estimation_error": (models.CLUSTER_ERROR, "_estimation"),
        },
    ),
    "ReviewResult": _Own(
        ("ultimates", "weights", "overrides"),
        {
            "selection": (_SELECTION, "_choice"),
            "errors": (Maybe(Record(CarriedErrors, {"on_paid": FLAG, "fit": _FIT})), "_errors"),
        },
    ),
    "SeparationResult": _Own(
        ("calendar_index", "pattern", "future_inflation"), derive=derived.of_separation
    ),
    "TrendedResult": _Own(("trends", "link_ratios")),
}
_ALWAYS_GIVEN = ("to_frame", "totals", "notes", "summary")
_WITH_CLAIMS = ("ReviewResult", "BerquistShermanResult")


def _own(cls: type) -> _Own:
    """Join what a class and its bases store."""
    found = [_OWN[base.__name__] for base in reversed(cls.__mro__) if base.__name__ in _OWN]
    return _Own(
        tuple(dict.fromkeys(name for one in found for name in one.tables)),
        {name: part for one in found for name, part in one.model.items()},
        {name: part for one in found for name, part in one.answers.items()},
        found[-1].derive,
    )


def _answers(fit: ReserveResult, names: Iterable[str]) -> dict[str, Any]:
    """Ask for some members. One that the fit refuses is left out, and so is refused again."""
    found = {}
    for name in names:
        with suppress(PanelcredError):
            member = getattr(fit, name)
            found[name] = member() if ismethod(member) else member
    return found


def _common(projection: Projection, answers: Mapping[str, Any]) -> dict[str, Any]:
    return {
        **answers,
        "estimator": projection.estimator,
        "payout": projection.payout,
        "completed": projection.cumulative,
        "future": projection.triangle.arrays.future_and_tail[..., 1:],
        "fitted_increments": answers.get("_fitted_increments"),
    }


def write(fit: ReserveResult) -> dict[str, object]:
    """Give a result's fields."""
    return _write(fit, Scope())


def read(cls: type[ReserveResult], stored: Field) -> ReserveResult:
    """Build a result that answers from its fields."""
    return _read(cls, stored, Scope())


def _write(fit: ReserveResult, scope: Scope) -> dict[str, object]:
    projection, own, kind = workings(fit).projection, _own(type(fit)), type(fit).__name__
    provenance = fit.provenance
    if not is_ours(provenance.estimator):
        provenance = replace(provenance, estimator=None)
    content = write_provenance(provenance)
    if provenance.estimator is None:
        content["settings"] = projection.settings
    if kind in _WITH_CLAIMS:
        content |= write_parts(_CLAIMS_FIRST, fit, scope)
    content["triangle"] = _TRIANGLE.write(fit.triangle, scope)
    scope.lay_out(fit.triangle)
    content |= write_parts(PROJECTION, projection, scope)
    content["checks"] = REMARKS.write(projection.all_remarks()[len(projection.remarks) :], scope)
    tables = content["tables"] = _answers(fit, own.tables)
    answers = _answers(fit, [member for _, _, member in entries(own.answers)])
    unavailable = [name for name in own.tables if name not in tables]
    for name, part, member in entries(own.answers):
        if member in answers:
            content[name] = part.write(answers[member], scope)
        else:
            unavailable.append(name)
    content["unavailable"] = unavailable
    scope.common |= _common(projection, answers)
    content["model"] = write_parts(own.model, fit, scope) | _write_further(fit, scope)
    return content


def _read(cls: type[ReserveResult], stored: Field, scope: Scope) -> ReserveResult:
    own, provenance = _own(cls), read_provenance(stored)
    parts = read_parts(_CLAIMS_FIRST, stored, scope) if cls.__name__ in _WITH_CLAIMS else {}
    scope.lay_out(triangle := _TRIANGLE.read(stored["triangle"], scope))
    settings = flatten(provenance.estimator)
    if provenance.estimator is None:
        settings = {path: one.value() for path, one in stored["settings"].entries().items()}
    projection = parts["_projection"] = Projection(
        triangle,
        **read_parts(PROJECTION, stored, scope),
        settings=settings,
        estimator=provenance.estimator,
        saved=provenance,
        findings=REMARKS.read(stored["checks"], scope),
    )
    unavailable = set(stored["unavailable"].texts()) - set(_ALWAYS_GIVEN)
    answers = {
        name: _read_table(stored["tables"][name]) for name in own.tables if name not in unavailable
    }
    for name, part, member in entries(own.answers):
        if name not in unavailable:
            answers[member] = part.read(stored[name], scope)
    scope.common |= _common(projection, answers)
    parts |= read_parts(own.model, stored["model"], scope)
    with stored["tables"].blamed():
        parts |= own.derive(scope.common) if own.derive else {}
    fit = _with_further(cls, parts, answers, stored["model"], scope)
    with stored.blamed():
        _check_agreement(fit, answers)
    return fit


def _check_agreement(fit: ReserveResult, answers: Mapping[str, Any]) -> None:
    """Refuse arrays that could not have given the stored tables."""
    if len(answers["totals"]) != fit.triangle.shape[0]:
        raise ValueError("its totals must have a row for each segment")
    if not set(answers["totals"].columns) <= set(fit._columns()):
        raise ValueError("its columns must include those of its tables")
    errors = answers.get("_period_errors")
    if errors is not None and errors.size < len(answers.get("cash_flows", ())):
        raise ValueError("se_by_period must cover the periods of its cash flows")


def _read_table(stored: Field) -> object:
    table = stored.value()
    stored.check(isinstance(table, pd.DataFrame | pd.Series), "must be a table or a series")
    return table


_CLAIMS_FIRST: Layout = {"triangle_set": (_CLAIMS, "_claims")}
_TAIL_PLOTS = Maybe(Listed(TAIL_PLOT))


def _write_further(fit: Any, scope: Scope) -> dict[str, object]:
    """Give the parts of a model that are neither an attribute nor an answer as it stands."""
    found: dict[str, object] = {}
    if isinstance(fit, MackResult):
        for name, other in _answers(fit, OTHER_ERRORS).items():
            found[name] = write_parts(ERRORS_AND_WORDS, workings(other).projection, scope)
    elif isinstance(fit, ExposureResult):
        steps = None
        with suppress(PanelcredError):  # a pattern that was given has no factors to draw
            steps = list(map(workings(fit).tail_steps, range(fit.triangle.shape[0])))
        found["tail_plots"] = _TAIL_PLOTS.write(steps, scope)
    elif isinstance(fit, MixedReserveResult):
        found["bridge"] = Named(COLUMN).write(fit._explanation.bridge, scope)
    return found


def _with_further(
    cls: type[ReserveResult],
    parts: dict[str, Any],
    answers: dict[str, Any],
    model: Field,
    scope: Scope,
) -> ReserveResult:
    """Read what `_write_further` gives, and make the result."""
    if cls is MackResult:
        for name in (name for name in OTHER_ERRORS if name in model):
            answers[name] = read_parts(ERRORS_AND_WORDS, model[name], scope)
    elif cls is ExposureResult:
        answers["_tail_steps"] = _TAIL_PLOTS.read(model["tail_plots"], scope)
    elif cls is MixedReserveResult:
        errors, bridge = parts["_errors"], Named(COLUMN).read(model["bridge"], scope)
        parts |= {"_routes": errors.routes, "_weight": errors.weight}
        answers["_explanation"] = Explanation(parts["_projection"], errors.routes, errors.weight)
        vars(answers["_explanation"])["bridge"] = bridge  # which would fit a chain ladder
    fit: ReserveResult = loaded(cls, parts, answers)
    return fit
