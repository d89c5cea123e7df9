"""Puts a review's live sheets together, from its choice of ultimates and each method's recipe."""

from dataclasses import dataclass, field, fields, replace

import numpy as np

from panelcred.core.errors import show, show_some
from panelcred.core.export.workbook import AS_FITTED_TAB, Further, Namer
from panelcred.core.export.xlsx import Condition, Page
from panelcred.reserving.base import sheets
from panelcred.reserving.base.link_ratio_sheet import (
    LEFT_OUT,
    LinkRatios,
    LinkRatioSheet,
    data_ratios,
    link_ratio_sheets,
)
from panelcred.reserving.base.projection import Projection
from panelcred.reserving.base.recipe import FactorSelection, Recipe
from panelcred.reserving.base.result import link_ratios_of, recipe_of, workings
from panelcred.reserving.base.sheets import Heading
from panelcred.reserving.chain_ladder.exhibit import link_ratios
from panelcred.reserving.review.record import Choice
from panelcred.reserving.review.workbook import guide, methods, selection
from panelcred.reserving.review.workbook.methods import MethodSheet, TriangleSheet
from panelcred.reserving.review.workbook.selection import Result
from panelcred.reserving.review.workbook.table import OriginTable
from panelcred.triangle.triangle_set import TriangleSet

_LIVE_TAB = "0072B2"
_INPUTS = "Blue figures on yellow are inputs."
_CELLS_A_ROW = 25  # on a method's sheet, about


@dataclass
class _Factors:
    """A sheet of factors, and the methods that use it."""

    sheet: LinkRatioSheet
    basis: str | None
    users: list[str] = field(default_factory=list)


def live_sheets(
    projection: Projection, claims: TriangleSet, choice: Choice, free_name: Namer
) -> Further:
    """Give the sheets that recalculate, with notes on whatever in them does not."""
    paid = projection.triangle
    n_cells = (len(choice.names) + 2) * paid.shape[0] * (paid.shape[1] + 1) * _CELLS_A_ROW
    if n_cells + 4 * np.prod(paid.shape) > sheets.MOST_CELLS:
        note = "The review is too large for sheets of formulas. Review fewer segments to get them."
        return Further(notes=[note])
    amounts = _amount_format(projection)
    data = {
        basis: TriangleSheet(free_name(f"{basis.title()} triangle"), claims[basis], amounts)
        for basis in ("paid", "incurred")
        if basis in claims
    }
    live, factors, notes = _method_sheets(choice, data, free_name)

    def table(name: str) -> OriginTable:
        return OriginTable(free_name(name), projection.axes, paid.arrays.latest_at >= 0, amounts)

    selected, weighted = selection.add_selection(table("Live selection"), choice, live)
    fitted = projection.cumulative[..., -1]
    reserves = selection.add_reserves(table("Live reserves"), data, selected, fitted)
    results = [reserves, weighted, *(Result(one.ultimate, one.change) for one in live.values())]
    checked = {result.column.table.name: result for result in results}

    pages = [(guide.guide_page(free_name("Guide"), checked), "Legend, rules and checks")]
    pages += _result_pages(reserves, weighted, free_name)
    for name, sheet in live.items():
        method = workings(choice.fits[name]).projection.title
        title = f"Method {show(name)}: {method} on {choice.bases[name]}"
        pages.append((sheet.table.page(Heading(title, *sheet.rules, guide.CHECK)), title))
    pages += [_factor_page(one) for one in factors]
    fixed = {one.sheet.name for one in factors if not one.sheet.is_live}
    for basis in [one for one in data if all(sheet.basis != one for sheet in factors)]:
        ratios = replace(data_ratios(claims[basis]), of=f" on {basis}")
        exhibit = link_ratio_sheets(ratios, free_name, f"Link ratios on {basis}")
        pages, notes = [*pages, *exhibit.pages], [*notes, *exhibit.notes]
        fixed |= {page.name for page, _ in exhibit.pages}
    for basis, triangle in data.items():
        title = f"Cumulative {basis} claims, by development"
        pages.append((triangle.table.page(Heading(title, "These are data, not inputs.")), title))
    pages = [(_marked(page, page.name not in fixed), description) for page, description in pages]
    return Further(pages, notes, guide.CHECK, guide.IS_CHANGED)


def _marked(page: Page, is_live: bool) -> Page:
    """Colour a sheet's tab, and have its check turn red after a change."""
    if not is_live:
        return replace(page, tab_colour=AS_FITTED_TAB)
    red = Condition(f"A{sheets.CHECK_ROW}", "red", guide.IS_CHANGED)
    return replace(page, tab_colour=_LIVE_TAB, conditions=[red])


def _result_pages(reserves: Result, weighted: Result, free_name: Namer) -> list[tuple[Page, str]]:
    pages, table = [], reserves.column.table
    if table.axes.segments is not None:
        heading = Heading(
            "Selected reserves by segment",
            "The total is over the segments with a reserve. It is n/a if a change takes one away.",
            check=guide.CHECK,
        )
        page = selection.segments_page(free_name("Live segments"), heading, reserves)
        pages.append((page, heading.title))
    rule = "Reserve = ultimate - paid, which is case reserves + IBNR."
    heading = Heading("Selected reserves by origin", rule, check=guide.CHECK)
    pages.append((table.page(heading), heading.title))
    heading = Heading(
        "Weights, overrides and selected ultimates",
        f"{_INPUTS} Weights are divided by their sum, and an override replaces their average.",
        "An ultimate marked (fixed) is a plain value, which no input changes.",
        guide.CHECK,
    )
    return [*pages, (weighted.column.table.page(heading), heading.title)]


def _factor_page(factors: _Factors) -> tuple[Page, str]:
    sheet, users = factors.sheet, show_some(factors.users, len(factors.users))
    title = f"Link ratios{sheet.ratios.of or f' on {factors.basis}'} and factors, for {users}"
    first = (
        LEFT_OUT if sheet.ratios.selection else "The factors do not come from these link ratios."
    )
    if not sheet.is_live:
        second = "These factors are as fitted. No ultimate is a formula on them."
        return sheet.page(Heading(title, first, second)), f"{title}, as fitted"
    second = f"{_INPUTS} The last is the tail. The averages and the estimate are as fitted."
    return sheet.page(Heading(title, first, second, guide.CHECK)), title


def _method_sheets(
    choice: Choice, data: dict[str, TriangleSheet], free_name: Namer
) -> tuple[dict[str, MethodSheet], list[_Factors], list[str]]:
    """Give the sheets of the methods that are formulas, the sheets of factors, and notes."""
    live, factors, notes = {}, list[_Factors](), []
    for name, fitted in zip(choice.names, choice.ultimates, strict=True):
        if (fit := choice.fits.get(name)) is None:
            continue
        recipe, basis = recipe_of(fit), choice.bases[name]
        if basis is None or not _is_formula(recipe):
            notes.append(
                f"The ultimates of method {show(name)} are plain values on the live sheets, since "
                f"no plain formula gives them. No input changes them."
            )
            if ratios := link_ratios_of(fit):
                sheet = LinkRatioSheet(free_name(f"Factors {name}"), ratios)
                factors.append(_Factors(sheet, basis or "paid", [name]))
            continue
        shared = None
        if methods.needs_pattern(recipe) and (ratios := link_ratios(fit.triangle, recipe)):
            alike = (one for one in factors if one.basis == basis and _is_same(one.sheet, ratios))
            if (shared := next(alike, None)) is None:
                sheet = LinkRatioSheet(
                    free_name(f"Factors {name}"), ratios, True, data[basis].cell_of
                )
                factors.append(shared := _Factors(sheet, basis))
            shared.users.append(name)
        live[name] = own = methods.method_sheet(
            free_name(f"Method {name}"),
            recipe,
            data[basis],
            shared.sheet if shared else None,
            fitted,
        )
        if count := np.count_nonzero(own.is_fixed & ~np.isnan(fitted)):
            notes.append(
                f"The formula of method {show(name)} does not give {count:,} of its ultimates, so "
                f"those are plain values. The sheet {show(own.table.name)} marks them."
            )
    return live, factors, notes


def _is_formula(recipe: Recipe) -> bool:
    return recipe.formula != "values" and recipe.iterations <= methods.MOST_ITERATIONS


def _is_same(sheet: LinkRatioSheet, ratios: LinkRatios) -> bool:
    """Tell whether a live sheet has these factors already, selected in the same way."""
    ours, theirs = sheet.ratios.selection, ratios.selection
    assert sheet.ratios.factors is not None
    assert ratios.factors is not None
    if not (sheet.is_live and np.array_equal(sheet.ratios.factors, ratios.factors, equal_nan=True)):
        return False
    if ours is None or theirs is None:
        return ours is theirs
    names = (one.name for one in fields(FactorSelection) if one.name != "estimates")
    return all(np.array_equal(getattr(ours, name), getattr(theirs, name)) for name in names)


def _amount_format(projection: Projection) -> str:
    """Show amounts with the decimals that suit the largest."""
    largest = np.nanmax(np.abs(projection.triangle.arrays.latest), initial=0.0)
    decimals = int(np.clip(3 - np.floor(np.log10(largest)), 0, 8)) if largest else 0
    return f"#,##0.{'0' * decimals}".rstrip(".")
