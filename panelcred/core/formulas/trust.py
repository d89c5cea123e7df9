"""Tells whether a formula from a file is harmless: columns, numbers, operators and our functions.

It reads the same syntax tree that a fit would run, and allows only what is listed here.
"""

import ast
import operator
from collections.abc import Callable

from panelcred.core import internals
from panelcred.core.errors import show
from panelcred.core.formulas.functions import ROWWISE
from panelcred.core.formulas.parsing import call_arguments, parse_formula, split_sides, to_patsy
from panelcred.core.formulas.terms import CONTRASTS, explaining, factor_codes
from panelcred.core.formulas.translation import translate

LONGEST = 10_000
MOST_TERMS = 5_000
HIGHEST_DEGREE = 100  # also of a power, and the most digits or degrees of freedom
LONGEST_SEQUENCE = 10_000

_ARITHMETIC: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
}
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_NUMPY_OF_ONE = "log log1p log2 log10 exp expm1 sqrt square abs floor ceil trunc sign sin cos tan"
# The most arguments by position. numpy would write its answer into a further one.
_ARGUMENTS = {
    **dict.fromkeys(ROWWISE, 1),
    **{f"np.{name}": 1 for name in [*_NUMPY_OF_ONE.split(), "min", "max"]},
    **dict.fromkeys(["np.minimum", "np.maximum", "np.power", "log", "is_in", "round"], 2),
    **dict.fromkeys(["np.where", "np.clip", "ifelse", "seq", "C", "te"], 3),
    **dict.fromkeys(["pmin", "pmax", "c"], LONGEST),
    **dict.fromkeys(["center", "base_level", *CONTRASTS], 1),
    **dict.fromkeys(["scale", "standardize", "poly", "ns", "bs", "cr", "cc", "cut"], 7),
}
_SIZED = {"poly", "ns", "bs", "cr", "cc", "cut", "round"}
_SIZES = {"degree", "df", "breaks", "ndigits"}
_SETTINGS = {
    *_SIZES, "base", "by", "to", "ref", "reference", "omit", "scores", "contrast", "levels", "raw",
    "knots", "intercept", "include_intercept", "Boundary_knots", "lower_bound", "upper_bound",
    "constraints", "labels", "include_lowest", "right", "center", "rescale", "ddof", "yes", "no",
}  # fmt: skip


class _RefusedError(Exception):
    """Its message is the offending part, and what is wrong with it."""


def untrusted_part(text: str) -> str | None:
    """Describe the first part of a formula, or of its right side, that is not plainly harmless.

    >>> untrusted_part("claims ~ factor(zone) + np.log(age) + (1 | broker)")
    >>> untrusted_part("claims ~ I(age.mean())")
    "'age.mean()', which is not a documented function"
    """
    if len(text) > LONGEST:
        return f"more than {LONGEST:,} characters"
    try:
        for terms in _parts(text):
            with explaining(terms):
                if internals.most_terms(to_patsy(terms)) > MOST_TERMS:
                    return f"{show(terms[:200])}, which may make over {MOST_TERMS:,} terms"
                for code in factor_codes(terms):
                    _check(translate(code))
    except _RefusedError as refusal:
        return str(refusal)
    except Exception:  # whatever cannot be read cannot be vouched for
        return f"{show(text[:200])}, which cannot be read as a formula"
    return None


def _parts(text: str) -> list[str]:
    """List all the terms in a formula, as a fit would evaluate them."""
    if len(split_sides(text)) == 1:
        return [text]
    formula = parse_formula(text)
    responses = call_arguments(formula.response, "cbind") or [formula.response]
    random = [term.terms for term in formula.random]
    return [*(f"I({response})" for response in responses), formula.fixed, *random]


def _require(holds: object, node: ast.expr, fault: str) -> None:
    if not holds:
        raise _RefusedError(f"{show(ast.unparse(node)[:200])}, which {fault}")


def _check(node: ast.expr) -> None:
    parts: list[ast.expr] = []
    match node:
        case ast.Constant(value=None | int() | float() | str()):
            pass
        case ast.Attribute(value=ast.Name(id="np"), attr="inf" | "pi" | "e" | "nan"):
            pass
        case ast.Name(id=name):
            _require(not name.startswith(("__", "_function_")), node, "is a name of Python's")
        case ast.List(elts=parts) | ast.Tuple(elts=parts):
            pass
        case ast.UnaryOp(operand=operand):
            parts = [operand]
        case ast.Compare() if all(isinstance(one, _COMPARISONS) for one in node.ops):
            parts = [node.left, *node.comparators]
        case ast.BinOp() if isinstance(node.op, (*_ARITHMETIC, ast.BitAnd, ast.BitOr)):
            parts = [node.left, node.right]
            _check_arithmetic(node)
        case ast.Call():
            parts = [*node.args, *(keyword.value for keyword in node.keywords)]
            _check_call(node)
        case _:
            _require(False, node, "is not a column, a number, an operator or a function")
    for part in parts:
        _check(part)


def _check_arithmetic(node: ast.BinOp) -> None:
    _require(not _has_text_or_list(node), node, "does arithmetic on text or a list")
    if isinstance(node.op, ast.Pow) and not _reads_column(node.right):
        is_small = abs(_number(node.right)) <= HIGHEST_DEGREE
        is_small = is_small and (_reads_column(node.left) or abs(_number(node)) < 1e300)
        _require(is_small, node, "may be too large a power")


def _check_call(call: ast.Call) -> None:
    name, named = ast.unparse(call.func), {one.arg: one.value for one in call.keywords}
    _require(name in _ARGUMENTS, call, "is not a documented function")
    is_plain = len(call.args) <= _ARGUMENTS[name] and set(named) <= _SETTINGS
    _require(is_plain, call, "has an argument that is not documented")
    if name == "Q":
        is_text = [type(getattr(one, "value", None)) for one in call.args] == [str]
        _require(is_text, call, "does not name a column in quotes")
    elif name == "C":  # patsy calls whatever it is given as a contrast
        for given in [*call.args[1:2], *(named[key] for key in named.keys() & {"contrast"})]:
            contrast = ast.unparse(given.func if isinstance(given, ast.Call) else given)
            _require(contrast in {*CONTRASTS, "base_level", "None"}, given, "is not a contrast")
    elif name == "seq":
        start, end, step, *_ = *map(_number, [*call.args, *_in_order(named)]), 1.0, 1.0, 1.0
        is_short = call.args and abs(end - start) < LONGEST_SEQUENCE * abs(step)
        _require(is_short, call, "may be too long a sequence")
    elif name == "te":
        _require(ast.unparse(call).count("te(") == 1, call, "may make too many columns")
    elif name in _SIZED:
        sizes = [*call.args[1:2], *call.args[3:4] * (name == "bs")]
        for size in [*sizes, *(named[key] for key in named.keys() & _SIZES)]:
            is_small = _is_list(size) or ast.unparse(size) == "None"
            _require(is_small or abs(_number(size)) <= HIGHEST_DEGREE, call, "may be too large")


def _in_order(named: dict[str | None, ast.expr]) -> list[ast.expr]:
    return [named[key] for key in ("to", "by") if key in named]


def _is_list(node: ast.AST) -> bool:
    return isinstance(node, ast.List | ast.Tuple) or _called(node) in ("c", "seq")


def _called(node: ast.AST) -> str | None:
    return ast.unparse(node.func) if isinstance(node, ast.Call) else None


def _has_text_or_list(node: ast.AST) -> bool:
    """Tell whether a value may be text or a list, which multiplying would repeat."""
    if isinstance(node, ast.Compare) or _called(node) in ("Q", "is_in", "cut"):
        return False
    is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
    return is_text or _is_list(node) or any(map(_has_text_or_list, ast.iter_child_nodes(node)))


def _reads_column(node: ast.AST) -> bool:
    """Tell whether a value comes from a column, and so has numpy's bounded numbers."""
    if isinstance(node, ast.Call):
        return _called(node) == "Q" or any(map(_reads_column, node.args))
    if isinstance(node, ast.Attribute):
        return False
    return isinstance(node, ast.Name) or any(map(_reads_column, ast.iter_child_nodes(node)))


def _number(node: ast.expr) -> float:
    """Work out arithmetic on plain numbers, in floats. Anything else gives NaN."""
    try:
        match node:
            case ast.Constant(value=int(value) | float(value)):
                return float(value)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return _number(node.operand) * (-1 if isinstance(node.op, ast.USub) else 1)
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                return float(_ARITHMETIC[type(node.op)](_number(node.left), _number(node.right)))
    except (ArithmeticError, TypeError):
        pass
    return float("nan")
