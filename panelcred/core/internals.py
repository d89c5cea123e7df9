"""Every use of another library's private or undocumented parts.

Each says why no public way serves, and has a test in ``tests/core/test_internals.py`` that fails
if the library changes it.
"""

import importlib
import io
import pickle
from types import ModuleType
from typing import Any

import numpy as np

from panelcred.core.arrays import Floats

# patsy


def has_lone_power(terms: str) -> bool:
    """Tell whether a formula raises a single term to a power, as ``x**2`` does."""
    from patsy.parse_formula import parse_formula

    # The public ModelDesc has already reduced x**2 to x. Only the parse tree still shows it.
    def search(node: Any) -> bool:
        return (node.type == "**" and not node.args[0].args) or any(map(search, node.args))

    return search(parse_formula(terms))


def most_terms(terms: str) -> float:
    """Bound the number of terms that patsy would form on its way through a formula."""
    from patsy.parse_formula import parse_formula

    # The public ModelDesc forms them all, and thirty factors crossed make a billion.
    def bound(node: Any) -> float:
        sizes = [bound(one) for one in node.args] or [1.0]
        if node.type == "**":
            return min(sizes[0] ** min(float(node.args[1].token.extra), sizes[0], 20), 1e12)
        crossed = sizes[0] * sizes[-1]
        return min({":": crossed, "*": crossed + sum(sizes)}.get(node.type, sum(sizes)), 1e12)

    return bound(parse_formula(terms))


def transform_class(function: object) -> Any:
    """Return the class behind a stateful transform such as ``center``, or None for other things."""
    # The function's own signature is empty, so only the class has its settings and defaults.
    return getattr(function, "__patsy_stateful_transform__", None)


def transforms_in(state: dict[str, Any]) -> list[Any]:
    """List the stateful transforms of a factor, as its code calls them from left to right."""
    # A FactorInfo's state is documented only as an opaque object.
    return list(state["transforms"].values())


def spline_state(spline: object) -> dict[str, Any]:
    """Give the ``all_knots``, ``degree`` and ``constraints`` of a spline, as far as it has them."""
    # patsy's bs, cr, cc and te have no way to tell what they learnt, or to be told.
    names = ("all_knots", "degree", "constraints")
    return {name: vars(spline)[f"_{name}"] for name in names if f"_{name}" in vars(spline)}


def set_spline_state(spline: object, state: dict[str, Any]) -> None:
    """Give a new spline what `spline_state` took from a fitted one."""
    vars(spline).update({f"_{name}": value for name, value in state.items()})


def pickle_with_patsy(value: object) -> bytes:
    """Pickle something that holds patsy's objects. ``pickle.loads`` reads it back."""
    # patsy refuses to pickle, as its attributes may change between versions. Our pickles are
    # promised for one environment only, and a design cannot be learnt again without its rows.
    stream = io.BytesIO()
    _PatsyPickler(stream).dump(value)
    return stream.getvalue()


class _PatsyPickler(pickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, ModuleType):
            return importlib.import_module, (obj.__name__,)
        if transform := transform_class(obj):
            from patsy import stateful_transform

            return stateful_transform, (transform,)
        if any(base.__module__.startswith("patsy.") for base in type(obj).__mro__):
            return _rebuild, (type(obj), vars(obj))
        return NotImplemented


def _rebuild(cls: type[Any], state: dict[str, Any]) -> Any:
    rebuilt = object.__new__(cls)
    vars(rebuilt).update(state)
    return rebuilt


# scipy


def listed_values(distribution: Any) -> tuple[Floats, Floats] | None:
    """Return the values and probabilities given to ``rv_discrete(values=...)``, or else None."""
    # No method lists them, and support() gives only the first and last.
    return (distribution.xk, distribution.pk) if hasattr(distribution, "xk") else None


def frozen_arguments(frozen: Any) -> dict[str, Any]:
    """Name the arguments that a frozen distribution was given."""
    # It has no documented way to tell its family (dist) or its parameters (args and kwds).
    shapes = "" if listed_values(frozen.dist) else frozen.dist.shapes or ""
    names = [*shapes.replace(",", " ").split(), "loc", "scale"]
    return dict(zip(names, frozen.args, strict=False)) | dict(frozen.kwds)


# statsmodels


def relative_covariance(fitted: Any) -> Floats:
    """Return a fitted MixedLM's covariance of the random effects over its scale."""
    # Dividing the documented cov_re by the scale would round what the search had found.
    return np.asarray(fitted.cov_re_unscaled)


def prepare_mixedlm(model: Any, *, reml: bool) -> None:
    """Let a MixedLM that was never fitted give its likelihood and Hessian."""
    # Only fit() sets these, and it would move our estimates.
    model.reml, model.cov_pen, model.fe_pen = reml, None, None


def mixedlm_results(
    model: Any, params: Any, covariance: Floats, scale: float, *, converged: bool
) -> Any:
    """Build the results of a prepared MixedLM at given parameters, with their covariance."""
    from statsmodels.regression import mixed_linear_model as sm

    packed = params.get_packed(use_sqrt=False, has_fe=True)
    results = sm.MixedLMResults(model, packed, covariance / scale)
    # The constructor does not take these. MixedLM.fit sets them afterwards in the same way.
    shared = ("reml", "cov_pen", "k_fe", "k_re", "k_re2", "k_vc", "use_sqrt")
    vars(results).update(
        params_object=params,
        fe_params=params.fe_params,
        cov_re=scale * params.cov_re,
        cov_re_unscaled=params.cov_re,
        vcomp=params.vcomp,
        scale=scale,
        method="REML" if model.reml else "ML",
        converged=converged,
        hist=None,
        freepat=None,
        **{name: getattr(model, name) for name in shared},
    )
    return sm.MixedLMResultsWrapper(results)


# Dask


def push_down_selections(frame: Any) -> Any:
    """Make a Dask DataFrame read only the columns and rows that it keeps."""
    # The documented optimize() also joins small files, so errors would misnumber partitions.
    return frame.simplify()


# ipykernel


def is_attended(kernel: object) -> bool:
    """Tell whether someone is at a notebook, which under nbconvert no one is."""
    # The only sign is whether the kernel may ask for input, and the public way to learn is to ask.
    return bool(getattr(kernel, "_allow_stdin", True))
