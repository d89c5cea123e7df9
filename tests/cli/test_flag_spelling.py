"""Messages name flags on the command line, and the source cannot forget to ask for them."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

import panelcred as pc
from panelcred.cli.flags import COMMANDS, RENAMED, flags_of
from panelcred.cli.spelling import PHRASES, FlagSpelling

PACKAGE = Path(pc.__file__).parent
REACHED = ["core", "credibility/linear", "glm", "io", "mixed", "rating", "reserving", "triangle"]
PYTHON_ONLY = [
    "core/export/xlsx.py",  # its texts are XML, and none is a message
    "core/partitioned",
    "credibility/linear/partitioned.py",
    "rating/comparison.py",
    "rating/result.py",
    "reserving/backtest",
    "reserving/base/comparison.py",
    "reserving/base/emergence",
    "reserving/base/paid.py",
    "reserving/base/risk",
    "reserving/classical/average_cost.py",
    "reserving/cluster",
    "reserving/exposure/on_level.py",
    "reserving/patterns/figures.py",
    "reserving/patterns/pattern.py",
    "reserving/provisions",
    "reserving/review",
    "triangle/matching.py",
]
FLAGS = frozenset().union(*map(flags_of, COMMANDS))
SETTINGS = {flag.lstrip("-").replace("-", "_") for flag in FLAGS} | set(RENAMED)
SETTINGS -= {"paid", "incurred", "name"}  # flags whose words mean other things in Python
# An argument inside a Python call, as in ChainLadder(factors=...), is no flag.
KEYWORD = re.compile(rf"(?<![\w(-])(?:{'|'.join(SETTINGS)})=(?!=)")
BARE_NAME = re.compile(rf"(?<![\w.(-])(?:{'|'.join(n for n in SETTINGS if '_' in n)})\b")


def faults(source):
    """List the literal texts that spell a flag's setting, and the phrases that have no flag."""
    found, exempt = [], set()
    for node in ast.walk(ast.parse(source)):  # a parent comes before its children
        if isinstance(node, ast.Expr):  # a docstring
            exempt.add(node.value)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] == "phrase":
            exempt.update(ast.walk(node))
            if isinstance(key := node.args[0], ast.Constant) and key.value not in PHRASES:
                found.append(key.value)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in exempt:
            text = node.value
            if KEYWORD.search(text) or (" " in text and BARE_NAME.search(text)):
                found.append(text)
    return found


def test_no_message_that_a_command_reaches_spells_a_setting_itself():
    paths = [
        path
        for folder in REACHED
        for path in (PACKAGE / folder).rglob("*.py")
        if not any(path.is_relative_to(PACKAGE / part) for part in PYTHON_ONLY)
    ]
    assert all((PACKAGE / part).exists() for part in [*REACHED, *PYTHON_ONLY])
    found = {str(path): faults(path.read_text(encoding="utf-8")) for path in paths}
    assert {path: texts for path, texts in found.items() if texts} == {}


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ('fail(f"Pass skip={rows}.")', ["Pass skip="]),
        ('fail("Check year_end.")', ["Check year_end."]),
        ('spelling.phrase("unheard_of", "x")', ["unheard_of"]),
        ('spelling.phrase("quote_at", "Use at=")', []),
        ('"""Pass skip=."""\nspelling.setting("year_end")', []),
    ],
)
def test_the_search_finds_what_it_should(source, expected):
    assert faults(source) == expected


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("skip", [np.int64(7), 9], "--skip 7 --skip 9"),
        ("sheet", "Paid claims", "--sheet 'Paid claims'"),
        ("missing", ["-x"], "--missing=-x"),
        ("missing", ["skip=1"], "--missing skip=1"),
        ("decimal", ",", "--decimal ','"),
        ("segment", ("a)", 3), "--segment 'a)' --segment 3"),
        ("drop", [(2021, 12)], "--drop 2021 12"),
        ("factors", {12: 1.5}, "--factor 12 1.5"),
        ("cumulative", False, "--incremental"),
        ("force_tail", True, "--force-tail"),
        ("dayfirst", True, "--day-first"),
        ("kind", "geometric", "--kind geometric"),
        ("kind", "development", "--plot development"),
        ("damp", False, "--no-damp"),
        ("settlement", None, "--settlement none"),
        ("benchmark", 3, "benchmark=3 (in Python)"),
        ("tail", None, "tail=None (in Python)"),
    ],
)
def test_an_argument_becomes_its_flag(name, value, text):
    assert FlagSpelling("reserve").argument(name, value) == text


def test_a_command_names_only_its_own_flags():
    reserve, credibility = FlagSpelling("reserve"), FlagSpelling("credibility")
    assert (reserve.setting("as_at"), credibility.setting("as_at")) == ("--as-at", "as_at")
    assert (reserve.keyword("by"), credibility.keyword("by")) == ("--by", "by= (in Python)")
    assert (reserve.method("Mack"), credibility.method("Mack")) == ("--method mack", "Mack")
    assert reserve.method("PoissonCluster") == "PoissonCluster"
    assert reserve.setting("The index for 2021") == "The index for 2021"
