"""Splits a formula into what patsy reads and the ``(terms | grouping)`` parts that it does not."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from panelcred.core.errors import PanelcredError, show

QUOTED = r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_WORD = r"(?!\d)(?:\w|[^\x00-\x7f\s])+"
_KEYWORDS = ("class", "yield", "return", "global", "from", "lambda")


@dataclass(frozen=True)
class RandomTerm:
    """One ``(terms | grouping)`` part, whose grouping is the combination of some columns."""

    terms: str
    grouping: tuple[str, ...]
    correlated: bool


@dataclass(frozen=True)
class Formula:
    """A formula's response, fixed part and random parts, each still as text."""

    response: str
    fixed: str
    random: tuple[RandomTerm, ...]

    @property
    def groupings(self) -> list[tuple[str, ...]]:
        """The distinct groupings, in order."""
        return list(dict.fromkeys(term.grouping for term in self.random))


def quote(name: str) -> str:
    """Write a column's name as a formula needs it.

    >>> quote("severity"), quote("loss ratio")
    ('severity', '`loss ratio`')
    """
    if not isinstance(name, str) or not name:
        raise PanelcredError(
            f"A column in a formula is named by text, not by {show(name)}. Rename the column."
        )
    if _is_plain_name(name) and not keyword.iskeyword(name):
        return name
    return f"Q({name!r})" if "`" in name else f"`{name}`"


def _is_plain_name(name: str) -> bool:
    """Tell whether Python reads a name as it is. It would read ``Nº`` as ``No``."""
    is_word = name.isidentifier() and re.fullmatch(r"\w+", name) is not None
    return is_word and unicodedata.is_normalized("NFKC", name)


def count_offsets(text: str) -> int:
    """Count the calls of ``offset``."""
    return sum(map(bool, re.findall(rf"{QUOTED}|(?<![\w.])(offset)\s*\(", text)))


def parse_formula(text: str) -> Formula:
    """Split a formula in lme4's notation.

    >>> formula = parse_formula("y ~ t + (t || risk)")
    >>> formula.fixed, formula.random
    ('1 + t', (RandomTerm(terms='t', grouping=('risk',), correlated=False),))
    """
    sides = split_sides(text) if isinstance(text, str) else []
    if len(sides) != 2 or not all(sides):
        raise PanelcredError(
            f"The formula {show(text)} needs a response, one '~' and terms, "
            "as in 'severity ~ 1 + (1 | state)'."
        )
    if count_offsets(sides[0]):
        raise PanelcredError(f"The response {show(sides[0])} has an offset. Add it after the '~'.")
    fixed, random = "1", []
    for addend in _split(sides[1], "+"):
        first, *removed = _split(addend, "-")
        if (inside := _bracketed(first)) and len(_split(inside, "|")) > 1:
            random += _random_terms(inside)
            fixed += "".join(f" - {term}" for term in removed)
        elif addend != "1" or fixed != "1":
            fixed += f" + {addend}"
    _refuse_stray_bars(fixed, text)
    return Formula(sides[0], fixed, tuple(random))


def split_sides(text: str) -> list[str]:
    """Split at each ``~`` outside brackets and quotes."""
    return _split(text, "~")


def call_arguments(text: str, function: str) -> list[str] | None:
    """Return the arguments, if the whole text is one call of a function.

    >>> call_arguments("cbind(lapses, max(n, 1) - lapses)", "cbind")
    ['lapses', 'max(n, 1) - lapses']
    """
    inside = _bracketed(text[len(function) :].lstrip()) if text.startswith(function) else None
    return None if inside is None else _split(inside, ",")


def _random_terms(text: str) -> list[RandomTerm]:
    terms, *bars, grouping = _split(text, "|")
    if not terms or not grouping or bars not in ([], [""]):
        raise PanelcredError(
            f"({text}) is not a random term. Write it as (1 | risk), (t | risk) or (t || risk)."
        )
    if count_offsets(terms):
        raise PanelcredError(
            f"({text}) has an offset, which has no coefficient to vary. Add it outside the "
            "brackets, as in 'y ~ offset(x) + (1 | risk)'."
        )
    # (1 | a/b) is short for (1 | a) + (1 | a:b).
    columns: tuple[str, ...] = ()
    expanded = []
    for level in _split(grouping, "/"):
        columns += tuple(_column_name(name, text) for name in _split(level, ":"))
        expanded.append(RandomTerm(terms, columns, correlated=not bars))
    return expanded


def _column_name(text: str, term: str) -> str:
    if re.fullmatch(_WORD, text):
        return text
    if quoted := re.fullmatch(rf"`([^`]+)`|Q\(\s*((?!`)(?:{QUOTED}))\s*\)", text):
        with suppress(SyntaxError):
            return quoted[1] or str(ast.literal_eval(quoted[2]))
    # A grouping is a factor already.
    if wrapped := re.fullmatch(r"(?:as\.)?factor\s*\((.+)\)", text, re.DOTALL):
        return _column_name(wrapped[1].strip(), term)
    raise PanelcredError(
        f"The grouping in ({term}) must be a column, not {show(text)}. Compute the column first, "
        "or put its name in backticks if it holds spaces or signs."
    )


def _refuse_stray_bars(fixed: str, formula: str) -> None:
    """Refuse a ``|`` outside a function's brackets, which patsy would take as a bitwise or."""
    in_call: list[bool] = []
    for position, character, _ in _scan(fixed):
        if character in "([{":
            in_call.append(bool(re.search(r"\w\s*$", fixed[:position])))
        elif character in ")]}":
            in_call.pop()
        elif character == "|" and not any(in_call):
            raise PanelcredError(
                f"The formula {show(formula)} has a '|' out of place. Put each random term in "
                "its own brackets and add it, as in 'y ~ t + (1 | risk)'."
            )


def _scan(text: str) -> Iterator[tuple[int, str, int]]:
    """Yield each character outside quotes, with its position and the depth of brackets after it."""
    depth = 0
    for token in re.finditer(f"{QUOTED}|.", text, re.DOTALL):
        if len(character := token[0]) == 1:
            depth += (character in "([{") - (character in ")]}")
            if depth < 0 or character in "`'\"":
                break
            yield token.start(), character, depth
    else:
        if depth == 0:
            return
    raise PanelcredError(f"A bracket or quote in {show(text)} has no partner. Add or remove one.")


def _split(text: str, separator: str) -> list[str]:
    cuts = [at for at, character, depth in _scan(text) if character == separator and depth == 0]
    bounds = zip([-1, *cuts], [*cuts, len(text)], strict=True)
    return [text[start + 1 : end].strip() for start, end in bounds]


def _bracketed(text: str) -> str | None:
    """Return what one pair of brackets round the whole text holds."""
    closed_at = next((at for at, _, depth in _scan(text) if depth == 0), None)
    return text[1:-1] if text.startswith("(") and closed_at == len(text) - 1 else None


def to_patsy(text: str) -> str:
    """Rewrite what patsy's parser cannot read: odd names, and R's operators between terms.

    >>> to_patsy("(class + `a b`)^2 + I(x^2)")
    "(Q('class') + Q('a b'))**2 + I(x^2)"
    """
    in_call: list[bool] = []

    def rewrite(match: re.Match[str]) -> str:
        word = match[0]
        if word in ("(", "[", "{"):
            is_call = re.search(r"[\w)\]]\s*$", text[: match.start()]) is not None
            in_call.append(is_call or word != "(")
        elif word in (")", "]", "}"):
            del in_call[-1:]
        elif word == "!":
            return " not "
        elif word in ("^", "%in%"):
            if any(in_call):
                return word
            if word == "%in%" and text[match.end() :].lstrip().startswith(("(", "c(")):
                raise PanelcredError(
                    f"In {show(text)}, %in% stands between terms, where it nests one in another. "
                    "Write a:b for that, or I(x %in% c(1, 2)) for a condition."
                )
            return "**" if word == "^" else ":"
        elif word.lower() in ("inf", "infinity", "nan"):  # as a term, patsy takes it for a number
            return word if any(in_call) or text[: match.start()].endswith(".") else f"Q({word!r})"
        elif word[0] == "`":
            return f"Q({word[1:-1]!r})"
        elif word[0] not in "'\"" and (word in _KEYWORDS or not _is_plain_name(word)):
            return f"Q({word!r})"
        return word

    return re.sub(rf"{QUOTED}|(?<!\w){_WORD}|%in%|!(?!=)|[\^()\[\]{{}}]", rewrite, text)
