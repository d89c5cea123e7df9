"""The table of what can be stored, by public name."""

from collections.abc import Mapping
from inspect import isabstract, isclass
from typing import Any

from panelcred.core import lazy
from panelcred.core.storage.fields import Field, quote
from panelcred.core.storage.scalars import unsupported
from panelcred.storage import priors

# A public class is stored by the module beside its own name, or else that of its nearest base.
# Each module has ``write(value) -> fields`` and ``read(cls, field) -> value``, and is imported
# only when it is needed.
HOMES = {
    "Estimator": "estimators",
    "Cap": "estimators",
    "Override": "estimators",
    "YieldCurve": "estimators",
    "Summary": "summaries",
    "Triangle": "triangles",
    "TriangleSet": "triangles",
    "Pattern": "patterns",
    "ReserveResult": "reserving.results",
    "CredibilityResult": "pricing.credibility",
    "BayesianResult": "pricing.totals",
    "LimitedFluctuationResult": "pricing.totals",
    "RatingResult": "pricing.rating",
    "Tariff": "pricing.tariffs",
}

_DERIVED = {
    "ActualVsExpected",
    "Backtest",
    "Comparison",
    "FactorExhibit",
    "ReserveDistribution",
    "RiskAdjustment",
    "RollForward",
}
_STORED = (
    "Files hold panelcred's own estimators, triangles, sets and patterns, reserving results and "
    "reviews, and fitted credibility models, rating models and tariffs."
)


def public_class(name: str) -> type | None:
    """Find the class that `pc` or `pc.risk` lists under a name."""
    for package in map(lazy.load, ("panelcred", "panelcred.risk")):
        if name in package.__all__ and isclass(found := getattr(package, name)):
            return found
    return None


def _home(cls: type) -> Any:
    names = [base.__name__ for base in cls.__mro__ if base.__name__ in HOMES]
    return lazy.load(f"panelcred.storage.{HOMES[names[0]]}") if names else None


class PublicKinds:
    """Stores each object under the name of its public class."""

    def write(self, value: object) -> tuple[str, Mapping[str, object]]:
        """Give an object's public type and its fields, or refuse it."""
        if priors.is_prior(value):
            return "distribution", priors.write(value)
        own = type(value)
        public = next((base for base in own.__mro__ if public_class(base.__name__) is base), None)
        is_ours = own.__module__.startswith("panelcred.")
        if public and is_ours and not isabstract(public) and (home := _home(public)):
            return public.__name__, home.write(value)
        if public and not is_ours:
            what = f"{own.__name__}, your own subclass of {public.__name__}"
            remedy = "Loading runs no code, so keep the class in a script, and save its data."
        elif callable(value):
            what = f"the function or class {getattr(value, '__name__', own.__name__)}"
            remedy = "Loading runs no code, so give the values that it stands for."
        else:
            what = f"an object of the type {own.__name__}"
            remedy = f"{_STORED} Their settings may be numbers, text, lists, dicts and tables."
            if hasattr(own, "to_excel"):
                remedy = f"{_STORED} Keep this one with to_excel."
            if _DERIVED.intersection(base.__name__ for base in own.__mro__):
                remedy = "Save the fits that it is made from, or keep its tables with to_excel."
        raise unsupported(what, remedy)

    def read(self, field: Field) -> object:
        """Build the object that a field's type names, or refuse it."""
        if field["type"].raw == "distribution":
            return priors.read(field)
        cls = public_class(field["type"].text())
        if cls is None or isabstract(cls) or (home := _home(cls)) is None:
            raise field.fault(f"has the unknown type {quote(field['type'].raw)}")
        return home.read(cls, field)
