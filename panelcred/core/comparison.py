"""Results of one kind, side by side."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import pandas as pd

from panelcred.core import lazy
from panelcred.core.contracts import Result
from panelcred.core.errors import PanelcredError, show
from panelcred.core.progress import watched

ResultT = TypeVar("ResultT", bound=Result)
_COMPARISONS: dict[type, type["Comparison[Any]"]] = {}
# A comparison registers when its module is imported, which a fit does not do. These are the
# modules for the results of each folder.
_MODULES = {
    "credibility": ["comparison"],
    "panel": ["comparison"],
    "rating": ["comparison", "tariff.comparison"],
    "reserving": ["base.comparison", "provisions.comparison"],
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result, Generic[ResultT]):
    """Named results side by side. Differences are taken from the first."""

    _results: Mapping[str, ResultT]

    def __init_subclass__(cls, accepts: Iterable[type] = (), **others: Any) -> None:
        """Become what :func:`compare` gives for the accepted results, and for their subclasses."""
        super().__init_subclass__(**others)
        for kind in accepts:
            # Ours may be imported after a user's own, and must not replace it.
            if kind not in _COMPARISONS or not cls.__module__.startswith("panelcred."):
                _COMPARISONS[kind] = cls

    @property
    def results(self) -> dict[str, ResultT]:
        """The compared results by name."""
        return dict(self._results)

    def predict(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        """Return every result's predictions, under its name."""
        return self._side_by_side(lambda result: result.predict(*args, **kwargs))

    def _side_by_side(self, part: Callable[[ResultT], Any]) -> pd.DataFrame:
        parts = {name: part(result) for name, result in self._results.items()}
        return pd.concat(parts, axis=1, sort=False)


def shared_facts(facts: Iterable[Mapping[str, str]]) -> dict[str, str]:
    """Keep the facts that are the same in every fit."""
    first, *others = facts
    return {key: text for key, text in first.items() if all(o.get(key) == text for o in others)}


def pooled_notes(notes: Mapping[str, Iterable[str]]) -> list[str]:
    """Give each note once, after the names of its fits unless it holds for all."""
    said_of: dict[str, list[str]] = {}
    for name, own in notes.items():
        for note in dict.fromkeys(own):
            said_of.setdefault(note, []).append(str(name))
    return [
        note if len(names) == len(notes) else f"{', '.join(names)}: {note}"
        for note, names in said_of.items()
    ]


@watched
def compare(results: Mapping[str, Result]) -> Comparison[Any]:
    """Set fitted results of one kind side by side.

    Parameters
    ----------
    results : mapping of str to result
        The results under the names to show. Differences are taken from the first.

    Returns
    -------
    Comparison
        Itself a result, with ``summary()``, ``to_frame()``, ``predict(...)`` and ``plot()``.

    Examples
    --------
    >>> import panelcred as pc
    >>> data = pc.datasets.load("hachemeister")
    >>> fits = {
    ...     method: pc.BuhlmannStraub("severity", risk="state", weights="claims", method=method)
    ...     .fit(data)
    ...     for method in ["classical", "reml"]
    ... }
    >>> pc.compare(fits).to_frame()["premium"].round(1).head(2)
           classical    reml
    state
    1         2055.2  2053.1
    2         1523.7  1528.5
    """
    if not isinstance(results, Mapping) or not results:
        raise PanelcredError(
            "compare takes a dict of named results, such as {'classical': one, 'REML': other}."
        )
    for name, result in results.items():
        if not isinstance(result, Result):
            raise PanelcredError(
                f"{show(name)} is a {type(result).__name__}, not a result. "
                "Pass what .fit(data) returns."
            )
    check_one_kind(results, _comparison_of)
    first = next(iter(results.values()))
    if (comparison := _comparison_of(first)) is None:
        raise PanelcredError(
            f"A {type(first).__name__} already sets methods side by side. Compare what .fit(data) "
            "returns."
        )
    return comparison(dict(results))


def check_one_kind(results: Mapping[str, Result], kind_of: Callable[[Result], object]) -> None:
    """Refuse a result whose kind is not the first one's."""
    (first_name, first), *others = results.items()
    for name, result in others:
        if kind_of(result) is not kind_of(first):
            raise PanelcredError(
                f"{show(first_name)} is a {type(first).__name__} but {show(name)} is a "
                f"{type(result).__name__}. Compare results of one kind."
            )


def _comparison_of(result: Result) -> type[Comparison[Any]] | None:
    kinds = type(result).mro()
    for folder, modules in _MODULES.items():
        if any(kind.__module__.startswith(f"panelcred.{folder}.") for kind in kinds):
            for module in modules:
                lazy.load(f"panelcred.{folder}.{module}")
    return next((_COMPARISONS[kind] for kind in kinds if kind in _COMPARISONS), None)
