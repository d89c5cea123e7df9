"""A small spreadsheet calculator, to check formulas where LibreOffice is not installed.

It follows Excel's rules for blanks, text and errors, and knows only functions that every Excel
since 2007 has. A formula that uses anything else fails the test.
"""

import ast
import operator
from functools import cache

import numpy as np
import openpyxl
from openpyxl.formula import Tokenizer
from openpyxl.utils import rows_from_range

SPELLINGS = {"=": "==", "<>": "!=", "^": "**"}
OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Lt: operator.lt,
    ast.Gt: operator.gt,
}


class CellError(Exception):
    """One of Excel's error values."""


def is_number(value):
    return isinstance(value, int | float) and not isinstance(value, bool)


def number(value):
    """Read an operand: a blank is zero, and text is an error."""
    if isinstance(value, list):
        return np.array([number(one) for one in value])
    if isinstance(value, str | CellError):
        raise CellError
    return 0.0 if value is None else value


def listed(value):
    return list(value) if isinstance(value, list | np.ndarray) else [value]


def summands(cells):
    """Read a range as the sums do: they skip text, but not errors."""
    return np.array([0.0 if isinstance(one, str) else number(one) for one in listed(cells)])


def matches(value, wanted):
    return is_number(value) and value >= 0 if wanted == ">=0" else value == wanted


FUNCTIONS = {
    "ABS": lambda value: abs(number(value)),
    "AND": lambda *tests: all(map(number, tests)),
    "COUNT": lambda cells: sum(map(is_number, listed(cells))),
    "COUNTA": lambda cells: sum(one is not None for one in listed(cells)),
    "COUNTBLANK": lambda cells: sum(one is None for one in listed(cells)),
    "COUNTIF": lambda cells, wanted: sum(matches(one, wanted) for one in listed(cells)),
    "IF": lambda test, yes, no: yes if number(test) else no,
    "IFERROR": lambda value, other: other if isinstance(value, CellError) else value,
    "ISNUMBER": is_number,
    "MAX": lambda *values: max(map(number, values)),
    "NA": CellError,
    "OR": lambda *tests: any(map(number, tests)),
    "ROUND": lambda value, digits: round(number(value), digits),
    "SUM": lambda cells: float(summands(cells).sum()),
    "SUMIF": lambda cells, wanted, terms: (
        summands(terms) @ [matches(c, wanted) for c in listed(cells)]
    ),
    "SUMPRODUCT": lambda left, right: float(summands(left) @ summands(right)),
    "SUMSQ": lambda cells: float((summands(cells) ** 2).sum()),
}


def parsed(formula):
    """Turn a formula into a Python expression, in which ``ref(...)`` reads cells."""
    pieces = (
        f"ref({token.value!r})"
        if token.subtype == "RANGE"
        else SPELLINGS.get(token.value, token.value)
        for token in Tokenizer(formula).items
    )
    return ast.parse("".join(pieces), mode="eval").body


def calculated(path):
    """Give each sheet's values by row, from the formulas and not from their stored results."""
    book = openpyxl.load_workbook(path)

    @cache
    def value(sheet, address):
        cell = book[sheet][address]
        if cell.data_type != "f":
            return cell.value
        found = worked_out(parsed(cell.value), sheet)
        return 0 if found is None else found

    def read(cells, sheet):
        if cells in book.defined_names:
            cells = book.defined_names[cells].value
        other, _, cells = cells.rpartition("!")
        sheet = other[1:-1].replace("''", "'") or sheet
        found = [value(sheet, one) for row in rows_from_range(cells) for one in row]
        return found if ":" in cells else found[0]

    def worked_out(node, sheet):
        try:
            match node:
                case ast.Constant():
                    return node.value
                case ast.UnaryOp(op=ast.USub()):
                    return -number(worked_out(node.operand, sheet))
                case ast.Call(func=ast.Name(id="ref")):
                    return read(node.args[0].value, sheet)
                case ast.Call():
                    return FUNCTIONS[node.func.id](*(worked_out(one, sheet) for one in node.args))
                case ast.Compare(ops=[ast.Eq()], comparators=[right]):
                    left, right = worked_out(node.left, sheet), worked_out(right, sheet)
                    if isinstance(left, CellError):
                        return left
                    return right in ("", 0) if left is None else left == right
                case ast.Compare(ops=[op], comparators=[right]) | ast.BinOp(op=op, right=right):
                    sides = (number(worked_out(side, sheet)) for side in (node.left, right))
                    return OPERATORS[type(op)](*sides)
        except (CellError, ZeroDivisionError):
            return CellError()
        raise NotImplementedError(ast.unparse(node))

    return {
        sheet.title: [
            tuple(value(sheet.title, one.coordinate) for one in row) for row in sheet.rows
        ]
        for sheet in book
    }
