"""A reserving result that answers from a file. It is an instance of its method's own class."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import MISSING, dataclass, fields, is_dataclass, replace
from functools import cache, wraps
from inspect import isfunction, signature
from typing import Any, NoReturn

from panelcred.core.errors import PanelcredError
from panelcred.core.storage.partial import Partial
from panelcred.reserving.base.result import ReserveResult
from panelcred.reserving.bootstrap.sampler import Sampler
from panelcred.reserving.chain_ladder.estimator import ChainLadderResult
from panelcred.storage.summaries import copied

# What `over_paid` changes, which is therefore worked out afresh after it.
_COUNTED_FROM_PAID = ("summary", "to_frame", "totals", "notes", "cash_flows")
# Mack's other errors. The file has what differs from the result itself.
OTHER_ERRORS = ("one_year", "unconditional")


def not_held(what: str) -> PanelcredError:
    """Make the error for something that only a new fit can give."""
    return PanelcredError(
        f"A saved file does not hold {what}. Fit again for that, as in "
        "result.estimator.fit(result.triangle).",
        kind="not_saved",
    )


class NotHeld(Partial):
    """Stands for a method's workings that a file leaves out. Any use of it is refused."""

    def __init__(self) -> None:
        super().__init__("this fit's workings")

    def _error(self) -> PanelcredError:
        return not_held(self._lack)


def lacking(cls: Any) -> dict[str, Any]:
    """Give a stand-in for each field of a class that has no default."""
    declared = fields(cls) if is_dataclass(cls) else ()
    return {
        one.name: NotHeld() for one in declared if one.default is one.default_factory is MISSING
    }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Loaded(ReserveResult):
    """Goes before a result's own class, and gives `_answers` in place of its calculations.

    `_answers` has, by the name of a property or method, what that gave with no arguments.
    """

    _answers: Mapping[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (type(self).__bases__[1], frozenset(self._answers)), vars(self)

    def over_paid(self, paid: Any) -> Any:
        """Count the reserve from what is paid. See :meth:`ReserveResult.over_paid`."""
        stale = (*_COUNTED_FROM_PAID, *OTHER_ERRORS)
        kept = {name: one for name, one in self._answers.items() if name not in stale}
        return replace(super().over_paid(paid), _answers=kept)


def _unpickle(cls: type[ReserveResult], answered: frozenset[str]) -> Any:
    return object.__new__(_loaded_class(cls, answered))


def loaded(cls: type[ReserveResult], parts: Mapping[str, Any], answers: Mapping[str, Any]) -> Any:
    """Make a result from the parts that a file holds, by attribute, and its stored answers."""
    return _loaded_class(cls, frozenset(answers))(**{**lacking(cls), **parts}, _answers=answers)


@cache
def _loaded_class(cls: type[ReserveResult], answered: frozenset[str]) -> Any:
    members: dict[str, Any] = {"__module__": __name__, "__doc__": cls.__doc__}
    for name in answered:
        own = getattr(cls, name)
        if isfunction(own):
            members[name] = _from_file(name, own)
        else:
            members[name] = property(_from_file(name, getattr(own, "fget", None) or own.func))
    for name, replacing in _REPLACED.items():
        if own := getattr(cls, name, None):
            members[name] = wraps(own)(replacing(own))
    made = type(cls.__name__, (Loaded, cls), members)
    return dataclass(frozen=True, eq=False, repr=False)(made)


def _from_file(name: str, work_out: Any) -> Any:
    """Give the stored answer if there is one, and if no argument is other than its default."""

    @wraps(work_out)
    def answer(self: Loaded, *args: Any, **kwargs: Any) -> Any:
        if name not in self._answers or not _are_defaults(work_out, args, kwargs):
            return work_out(self, *args, **kwargs)
        found = self._answers[name]
        if name in OTHER_ERRORS:
            return ChainLadderResult(replace(self._projection, **found), vars(self)["_development"])
        return copied(found)

    return answer


def _are_defaults(function: Any, args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> bool:
    called = signature(function)
    given = called.bind(None, *args, **kwargs).arguments
    defaults = [(one, called.parameters[name].default) for name, one in list(given.items())[1:]]
    return all(type(one) is type(default) and one == default for one, default in defaults)


def _without_statsmodels(own: Any) -> Any:
    def refuse(self: Loaded, segment: Any = None) -> NoReturn:
        raise not_held("statsmodels' results")

    return refuse


def _repeating_draws(own: Any) -> Any:
    def sampler(self: Any, segment: int) -> Sampler:
        with suppress(ValueError, TypeError, IndexError):  # estimates that make no draws at all
            found: Sampler = own(self, segment)
            if found.repeats(vars(self)["_tally"].totals[segment]):
                return found
        raise not_held(
            "the draws of each cell, and this version of panelcred or numpy does not repeat "
            "them from the seed"
        )

    return sampler


def _stored_tail_steps(own: Any) -> Any:
    def tail_steps(self: Loaded, segment_position: int) -> Any:
        if "_tail_steps" not in self._answers:
            return own(self, segment_position)
        if (steps := self._answers["_tail_steps"]) is None:
            return ReserveResult._tail_steps(self, segment_position)
        return steps[segment_position]

    return tail_steps


_REPLACED: dict[str, Callable[[Any], Any]] = {
    "to_statsmodels": _without_statsmodels,
    "_sampler": _repeating_draws,
    "_tail_steps": _stored_tail_steps,
}
