"""The terms of a formula: the columns that they read, and the code that they run."""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import patsy

from panelcred.core import internals
from panelcred.core.errors import PanelcredError, show
from panelcred.core.formulas.functions import CENTRING, FUNCTIONS, LEARNING
from panelcred.core.formulas.parsing import QUOTED, count_offsets, to_patsy
from panelcred.core.formulas.translation import translate
from panelcred.core.warning_filters import silenced

CONTRASTS = {"Treatment", "Sum", "Poly", "Helmert", "Diff"}
# Functions run under this prefix, so that a column called `cut` or `offset` does not hide one.
_PREFIX = "_function_"


@contextmanager
def explaining(terms: str) -> Iterator[None]:
    """Turn patsy's errors into ours. What numpy would warn of is checked in the result."""
    try:
        with silenced(), np.errstate(all="ignore"):
            yield
    except PanelcredError:
        raise
    except (patsy.PatsyError, SyntaxError, TypeError, ValueError) as error:
        if isinstance(cause := error.__cause__, PanelcredError):
            raise PanelcredError(f"In {show(terms)}: {cause}", kind=cause.kind) from None
        reason = getattr(error, "message", None) or getattr(error, "msg", None) or str(error)
        reason = reason.replace(_PREFIX, "").rstrip(".")
        raise PanelcredError(
            f"The terms {show(terms)} cannot be evaluated: {reason}. A formula sees "
            "only the data's columns, np, patsy's functions and the usual ones of R, such as log, "
            "factor and poly; put a name with spaces in backticks."
        ) from error


def list_terms(terms: str) -> list[patsy.Term]:
    """List the terms as they are written, offsets among them."""
    return list(_parse_terms(terms))


@lru_cache(maxsize=256)
def _parse_terms(terms: str) -> tuple[patsy.Term, ...]:
    with explaining(terms):
        return tuple(patsy.ModelDesc.from_formula(to_patsy(terms)).rhs_termlist)


def is_offset(term: patsy.Term) -> bool:
    """Tell whether a term is ``offset(...)`` and nothing else."""
    if len(term.factors) != 1 or not term.name().startswith("offset("):
        return False
    return getattr(getattr(translate(term.name()), "func", None), "id", None) == "offset"


@lru_cache(maxsize=256)
def columns_read(terms: str) -> Mapping[str, bool]:
    """Find the columns that some terms read, and whether each is read only as a ``C(factor)``."""
    found: dict[str, bool] = {}

    def visit(node: ast.AST, as_factor: bool) -> None:
        match node:
            case (
                ast.Name(id=str(name))
                | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))])
            ):
                found[name] = found.get(name, True) and as_factor
            case ast.Attribute(value=ast.Name(id="np")):
                pass
            case ast.Call(func=ast.Name(id=function), args=arguments, keywords=keywords):
                if function not in {*FUNCTIONS, *patsy.builtins.__all__, *vars(builtins)}:
                    raise patsy.PatsyError(f"there is no function {function!r}")
                for argument in [*arguments, *(keyword.value for keyword in keywords)]:
                    if not (function == "C" and getattr(argument, "id", None) in CONTRASTS):
                        visit(argument, function == "C")
            case _:
                for child in ast.iter_child_nodes(node):
                    visit(child, False)

    with explaining(terms):
        if internals.has_lone_power(to_patsy(terms)):  # patsy reads x**2 as plain x
            raise PanelcredError(
                f"In {show(terms)}, '^' or '**' crosses terms and would leave a single one as it "
                "is. Write a power as I(x^2)."
            )
        listed = list_terms(terms)
        if count_offsets(terms) != sum(map(is_offset, listed)) or any(
            count_offsets(term.name()) for term in listed if not is_offset(term)
        ):
            raise PanelcredError(
                f"In {show(terms)}, each offset must be added once, as a term of its own. Put a "
                "sign or a product inside it, as in offset(-2 * x)."
            )
        for term in listed:
            if term.factors and term.name() == "Intercept":
                raise PanelcredError(
                    "'Intercept' is the name of the constant term. Write 1 for a constant, or "
                    "rename the column."
                )
            for factor in term.factors:
                visit(translate(factor.code), False)
    return MappingProxyType(found)


def factor_codes(terms: str) -> list[str]:
    """List the code of each factor that some terms multiply together."""
    return list(dict.fromkeys(one.code for term in list_terms(terms) for one in term.factors))


def compares_labels(terms: str) -> bool:
    """Tell whether some terms have text in quotes, beside the names of columns."""
    nodes = [node for code in factor_codes(terms) for node in ast.walk(translate(code))]
    texts = {n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)}
    return not texts <= columns_read(terms).keys()


def readable(name: str) -> str:
    """Undo, in a term's name, the quoting and spacing that patsy needs."""
    # Text in quotes, and a level in square brackets, keep their spaces.
    operators = {" % in % ": " %in% ", " ^ ": "^"}
    pattern = rf"\[[^\]]*\]|{QUOTED}| % in % | \^ "
    name = re.sub(pattern, lambda match: operators.get(match[0], match[0]), name)
    return re.sub(rf"\bQ\(((?!`)(?:{QUOTED}))\)", lambda match: ast.literal_eval(match[1]), name)


class _Runnable(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.Call:
        name = getattr(node.func, "id", "")
        of = [readable(ast.unparse(one)) for one in node.args[:1] if name in LEARNING]
        self.generic_visit(node)
        if name in FUNCTIONS:
            node.func = ast.Name(_PREFIX + name)
        node.keywords += [ast.keyword("of", ast.Constant(text)) for text in of]
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.BinOp:
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub):  # to numpy, True + True is True
            node.left = ast.BinOp(ast.Constant(1), ast.Mult(), node.left)
        return node


class Factor(patsy.EvalFactor):  # type: ignore[misc]
    """A factor that keeps the name that the user wrote, but runs `code`, by default the same."""

    def __init__(self, written: str, code: str | None = None) -> None:
        super().__init__(ast.unparse(_Runnable().visit(translate(code or written))))
        self.written, self.rewritten = written, code

    def name(self) -> str:
        """Return the code as it was written."""
        return self.written

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Factor) and other.written == self.written

    def __hash__(self) -> int:
        return hash(self.written)


def environment(functions: Mapping[str, Any] = FUNCTIONS) -> patsy.EvalEnvironment:
    """Return all that a factor's code sees, beside the data and patsy's functions."""
    prefixed = {_PREFIX + name: function for name, function in functions.items()}
    return patsy.EvalEnvironment([{"np": np, **CENTRING, **prefixed}])


def evaluate(
    code: str, typed: pd.DataFrame, term: str, functions: Mapping[str, Any] = FUNCTIONS
) -> Any:
    """Run code from the factor `term` on typed columns, as patsy would."""
    with explaining(term):
        factor, state = Factor(code), dict[str, Any]()
        for number in range(factor.memorize_passes_needed(state, environment(functions))):
            factor.memorize_chunk(state, number, typed)
            factor.memorize_finish(state, number)
        return factor.eval(state, typed)


def factor_values(code: str, typed: pd.DataFrame, term: str) -> pd.Series | None:
    """Return each row's level, or None if the code gives numbers."""
    value = _levels_or_width(code, typed, term)
    return None if isinstance(value, int) else value


def factor_size(code: str, typed: pd.DataFrame, term: str) -> tuple[int, bool]:
    """Count a factor's levels or else its columns, and tell whether it has levels."""
    value = _levels_or_width(code, typed, term)
    if isinstance(value, int):
        return value, False
    with explaining(term):
        return value.nunique(), True


def _levels_or_width(code: str, typed: pd.DataFrame, term: str) -> pd.Series | int:
    value = evaluate(code, typed, term, {**FUNCTIONS, "C": _as_labels})
    is_categorical = isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)
    if not is_categorical and np.issubdtype(np.asarray(value).dtype, np.number):
        return int(np.prod(np.shape(value)[1:]))
    with explaining(term):
        return pd.Series(value)


def _as_labels(data: Any, contrast: Any = None, levels: Any = None) -> pd.Series:
    """Stand in for ``C`` where only each row's level is wanted."""
    return pd.Series(data).astype("category")
