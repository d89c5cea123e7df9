"""The ratios that show a change in the speed of settlement or the strength of case reserves."""

from collections.abc import Mapping
from dataclasses import replace

from panelcred.core.errors import PanelcredError, count, show_some
from panelcred.core.notes import Note
from panelcred.triangle.arithmetic import name_origin
from panelcred.triangle.triangle import Ratios, Triangle

# Each has a numerator and a denominator: one triangle, or the first less the second.
_RATIOS = {
    "paid_to_incurred": (["paid"], ["incurred"]),
    "closure_rate": (["closed"], ["reported"]),
    "average_case": (["incurred", "paid"], ["reported", "closed"]),
    "average_paid": (["paid"], ["closed"]),
}
_PARTS_OF_WHOLES = ("paid", "incurred"), ("closed", "reported")


def diagnostic_ratios(members: Mapping[str, Triangle]) -> dict[str, Triangle]:
    """Give each ratio of running totals that the members allow, and note what the others need."""
    lacking = {
        name: [one for one in [*top, *bottom] if one not in members]
        for name, (top, bottom) in _RATIOS.items()
    }
    if all(lacking.values()):
        raise PanelcredError(
            "Diagnostics need 'paid' with 'incurred' or 'closed', or 'closed' with 'reported'. "
            f"The set has {show_some(members, 12)}. Build it with those names, or add them with "
            "assign.",
            kind="no_member",
        )
    needs = [f"{name} needs {' and '.join(names)}" for name, names in lacking.items() if names]
    notes = _notes_on_excess(members)
    if needs:
        notes += (Note(f"Not given: {'; '.join(needs)}.", kind="no_member"),)

    def term(names: list[str]) -> Triangle:
        first, *second = (members[name].cumulative() for name in names)
        return first - second[0] if second else first

    ratios: dict[str, Triangle] = {}
    for name, (top, bottom) in _RATIOS.items():
        if not lacking[name]:
            above, below = term(top).with_exposure(None), term(bottom).with_exposure(None)
            meaning = Note(f"{name} is {_spelt(top)} / {_spelt(bottom)}.", kind="definition")
            ratios[name] = Ratios.of(replace(above, notes=(meaning, *above.notes, *notes)), below)
    return ratios


def _spelt(names: list[str]) -> str:
    return f"({' - '.join(names)})" if names[1:] else names[0]


def _notes_on_excess(members: Mapping[str, Triangle]) -> tuple[str, ...]:
    """Point out negative case reserves and negative counts of open claims."""
    notes = []
    for part, whole in _PARTS_OF_WHOLES:
        if part in members and whole in members:
            rest = (members[whole] - members[part]).arrays
            if (is_over := rest.cumulative < 0).any():
                text = (
                    f"In the set that these come from, {part} is above {whole} in "
                    f"{count(int(is_over.sum()), 'cell')}, first in {name_origin(rest, is_over)}."
                )
                notes.append(Note(text, kind="negative_balance"))
    return tuple(notes)
