"""The distributions of scipy that serve as Bayesian priors."""

from typing import Any

import numpy as np

from panelcred.core import lazy
from panelcred.core.internals import frozen_arguments, listed_values
from panelcred.core.storage.fields import Field, quote
from panelcred.core.storage.scalars import unsupported

stats = lazy.Deferred("scipy.stats")

_LISTED = "listed"


def is_prior(value: object) -> bool:
    """Tell whether something is a distribution of scipy's, or of a class built on one."""
    return any(base.__module__.startswith("scipy.stats.") for base in type(value).__mro__)


def write(prior: Any) -> dict[str, object]:
    """Give a prior's family and parameters."""
    from panelcred.credibility.bayes.priors import freeze

    prior = freeze(prior)
    family, parameters = prior.dist, frozen_arguments(prior)
    parameters = {name: np.asarray(value).item() for name, value in parameters.items()}
    if listed := listed_values(family):
        table = {"values": np.asarray(listed[0]), "probabilities": np.asarray(listed[1], float)}
        return {"family": _LISTED, "parameters": parameters, **table}
    known = _family(family.name)
    if type(known) is not type(family) or known(**parameters).support() != prior.support():
        raise unsupported(
            f"a prior of the class {type(family).__name__}",
            "Use one of scipy's named distributions, or list values with rv_discrete(values=...).",
        )
    return {"family": family.name, "parameters": parameters}


def read(field: Field) -> Any:
    """Build a frozen distribution."""
    name, given = field["family"].text(), field["parameters"].entries()
    for one in given.values():
        one.number()
    if name == _LISTED:
        values = field["values"].instance(np.ndarray)
        family = stats.rv_discrete(values=(values, field["probabilities"].floats(len(values))))
    elif (family := _family(name)) is None:
        raise field["family"].fault(f"is {quote(name)}, which is not a distribution of scipy")
    return family(**{name: one.value() for name, one in given.items()})


def _family(name: str) -> Any:
    found = getattr(stats, name, None)
    return found if isinstance(found, stats.rv_continuous | stats.rv_discrete) else None
