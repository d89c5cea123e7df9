"""The sheets of a review's triangles, and of the methods that are formulas on them."""

from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Bools, Floats, divide
from panelcred.core.export.styles import Style
from panelcred.core.export.xlsx import Cell
from panelcred.reserving.base import sheets
from panelcred.reserving.base.link_ratio_sheet import LinkRatioSheet
from panelcred.reserving.base.recipe import Recipe
from panelcred.reserving.base.sheets import EMPTY, FACTOR, INPUT, SHARE, words
from panelcred.reserving.review.workbook.table import (
    NA,
    Column,
    Formula,
    OriginTable,
    by_row,
    filled,
)
from panelcred.triangle.triangle import Triangle

MOST_ITERATIONS = 10  # each has its columns
_ROUNDING = 1e-12


class TriangleSheet:
    """A cumulative triangle and its exposure, as plain values for other sheets to refer to."""

    def __init__(self, name: str, triangle: Triangle, amount_format: str) -> None:
        self.arrays = arrays = triangle.arrays
        everywhere = np.ones(triangle.shape[:2], dtype=bool)
        self.table = OriginTable(name, arrays.axes, everywhere, amount_format, has_totals=False)
        self._devs = [
            self._add(str(dev), arrays.cumulative[..., at])
            for at, dev in enumerate(arrays.grid.devs)
        ]
        self._exposure = None
        if arrays.exposure is not None:
            self._exposure = self.table.add("Exposure", arrays.exposure)

    def _add(self, header: str, values: Floats) -> Column:
        style = sheets.FIXED.but(number_format=self.table.amount_format)

        def cell(segment: int, origin: int) -> Cell:
            value = values.item(segment, origin)
            return EMPTY if np.isnan(value) else Cell(value, style)

        return self.table.add_cells(header, values, cell)

    def cell_of(self, segment: int, origin: int, dev: int) -> str:
        """Give the address of a value."""
        return self._devs[dev].from_afar(segment, origin)

    def latest_in(self, table: OriginTable, header: str) -> Column:
        """Add the latest diagonal to another sheet."""

        def formula(segment: int, origin: int) -> str:
            dev = self.arrays.latest_at[segment, origin]
            return self.cell_of(segment, origin, dev) if dev >= 0 else ""

        return table.total(table.add(header, self.arrays.latest, formula))

    def exposure_in(self, table: OriginTable) -> Column:
        """Add the exposure to another sheet."""
        assert self._exposure is not None
        return table.total(table.add("Exposure", self._exposure.values, self._exposure.from_afar))


@dataclass(frozen=True, eq=False)
class MethodSheet:
    """A method's workings. `is_fixed` marks the ultimates that its formula does not give."""

    table: OriginTable
    ultimate: Column
    change: Column
    is_fixed: Bools
    rules: tuple[str, str]


def method_sheet(
    name: str,
    recipe: Recipe,
    data: TriangleSheet,
    factors: LinkRatioSheet | None,
    fitted: Floats,
) -> MethodSheet:
    """Work out a method's ultimates, and keep the `fitted` one wherever the two differ."""
    arrays = data.arrays
    table = OriginTable(name, arrays.axes, arrays.latest_at >= 0, data.table.amount_format)
    table.add("Age in months", 1.0 * arrays.grid.ages[arrays.latest_at], number_format="0")
    latest = data.latest_in(table, "Latest")
    if recipe.formula == "chain_ladder":
        assert factors is not None
        ultimate = table.add_product("Ultimate", latest, _to_ultimate(table, data, factors))
        rule = "Ultimate = latest × factor to ultimate."
    else:
        ultimate, rule = _from_exposure(table, recipe, data, factors, latest)

    sizes = abs(latest.values) + abs(np.nan_to_num(fitted))
    ultimate, is_fixed = _reconciled(table, ultimate, fitted, sizes)
    rest = by_row("{}-{}", ultimate, latest)
    table.total(table.add("Ultimate less latest", ultimate.values - latest.values, rest))
    change = table.add_comparison("Ultimate as fitted", ultimate, fitted, sizes)
    if is_fixed.any():
        _add_reasons(table, is_fixed, fitted)
    return MethodSheet(table, ultimate, change, is_fixed, (rule, _loss_ratio_rule(recipe)))


def _reconciled(
    table: OriginTable, worked_out: Column, fitted: Floats, sizes: Floats
) -> tuple[Column, Bools]:
    """End in ultimates that equal the fitted ones, and mark those that must be plain values."""
    totals = table.total(worked_out).totals
    assert totals is not None
    is_same = abs(worked_out.values - fitted) <= _ROUNDING * sizes
    is_same |= np.isnan(worked_out.values) & np.isnan(fitted)
    # As in the fit, one origin without an ultimate withholds its segment's, until it has one.
    is_withheld = np.isnan(totals)[:, None] & np.isnan(fitted)
    is_fixed = table.has_value & ~is_same & ~is_withheld
    if is_same[table.has_value].all():
        worked_out.header = "Ultimate"
        return worked_out, is_fixed

    def formula(segment: int, origin: int) -> str:
        cell = worked_out.at(segment, origin)
        if is_withheld[segment, origin]:
            return f"IF(ISNUMBER({worked_out.total_at(segment)}),{cell},{NA})"
        return "" if is_fixed[segment, origin] else cell

    worked_out.header = "Ultimate by formula"
    return table.total(table.add("Ultimate", fitted, formula)), is_fixed


def _add_reasons(table: OriginTable, is_fixed: Bools, fitted: Floats) -> None:
    def cell(segment: int, origin: int) -> Cell:
        if not is_fixed[segment, origin]:
            return EMPTY
        has_none = np.isnan(fitted[segment, origin])
        why = "the segment has no estimate" if has_none else "the formula does not give it"
        return words(f"Fixed: {why}", Style(side="right"))

    table.add_cells("Ultimates that do not recalculate", fitted, cell, 36)


def _to_ultimate(table: OriginTable, data: TriangleSheet, factors: LinkRatioSheet) -> Column:
    devs = data.arrays.latest_at
    return table.add(
        "Factor to ultimate",
        np.take_along_axis(factors.to_ultimate, devs, axis=1),
        lambda segment, origin: factors.to_ultimate_at(segment, devs[segment, origin]),
        FACTOR,
    )


def _from_exposure(
    table: OriginTable,
    recipe: Recipe,
    data: TriangleSheet,
    factors: LinkRatioSheet | None,
    latest: Column,
) -> tuple[Column, str]:
    """Add the columns of a method that uses exposure, and say in words what they do."""
    exposure, developed, levels = data.exposure_in(table), None, None
    inputs: list[Column] = []

    def add_input(header: str, values: Floats, number_format: str) -> Column:
        inputs.append(table.add(header, values, None, number_format, INPUT))
        return inputs[-1]

    if factors is not None:
        to_ultimate = _to_ultimate(table, data, factors)
        shares = divide(1, to_ultimate.values)
        developed = table.add("Share developed", shares, by_row("1/{}", to_ultimate), SHARE)
    elif needs_pattern(recipe):
        assert recipe.developed is not None
        developed = add_input("Share developed", recipe.developed, SHARE)
    if recipe.on_level is not None and recipe.trend_factors is not None:
        levels = (
            add_input("On-level factor", recipe.on_level, FACTOR),
            add_input("Trend factor", recipe.trend_factors, FACTOR),
        )
    header = "Expected loss ratio" if levels is None else "On-level loss ratio"
    if recipe.loss_ratios is not None:
        ratio = add_input(header, recipe.loss_ratios, SHARE)
    else:
        assert developed is not None
        assert recipe.cape_cod_decay is not None
        parts = _cape_cod_parts(table, latest, exposure, developed, levels, inputs)
        ratio = table.add(header, *_cape_cod_ratio(table, *parts, recipe.cape_cod_decay), SHARE)
    if levels is not None:
        own = divide(ratio.values * levels[0].values, levels[1].values)
        ratio = table.add("Expected loss ratio", own, by_row("{}*{}/{}", ratio, *levels), SHARE)
    ultimate = table.total(table.add_product("Expected losses", exposure, ratio, inputs))
    if recipe.formula == "expected_loss_ratio":
        return ultimate, "Ultimate = exposure × expected loss ratio."

    assert developed is not None
    left = table.add("Share to come", 1 - developed.values, by_row("1-{}", developed), SHARE)
    for number in range(1, recipe.iterations + 1):
        ending = f", round {number}" if recipe.iterations > 1 else ""
        to_come = table.total(table.add_product(f"Losses to come{ending}", ultimate, left))
        values, formula = latest.values + to_come.values, by_row("{}+{}", latest, to_come)
        ultimate = table.total(table.add(f"Ultimate{ending}", values, formula))
    rule = "Ultimate = latest + expected losses × share to come."
    if recipe.iterations > 1:
        rule += " A round's ultimate is the next one's expected losses."
    return ultimate, rule


def _loss_ratio_rule(recipe: Recipe) -> str:
    """Say in words where the expected loss ratios come from, unless they are plain inputs."""
    rules = []
    if (decay := recipe.cape_cod_decay) is not None:
        weights = f", each weighted by {decay:g} ^ years away" * (decay != 1)
        rules.append(f"Loss ratio = all origins' losses ÷ their used-up exposure{weights}.")
    if recipe.on_level is not None:
        rules.append("Expected loss ratio = on-level loss ratio × on-level factor ÷ trend factor.")
    return " ".join(rules)


def needs_pattern(recipe: Recipe) -> bool:
    """Tell whether the ultimates depend on the development factors."""
    return recipe.formula != "expected_loss_ratio" or recipe.loss_ratios is None


def _cape_cod_parts(
    table: OriginTable,
    latest: Column,
    exposure: Column,
    developed: Column,
    levels: tuple[Column, Column] | None,
    inputs: list[Column],
) -> tuple[Column, Column]:
    """Add the losses and the exposure used up, of the origins that count in the loss ratio."""
    has_exposure = exposure.values > 0
    counts = has_exposure & ~np.isnan(developed.values)

    def add(header: str, *parts: Column) -> Column:
        product = filled(inputs, by_row("*".join(["{}"] * len(parts)), *parts))

        def formula(segment: int, origin: int) -> str:
            if counts[segment, origin]:
                return product(segment, origin)
            if not has_exposure[segment, origin]:
                return ""
            return f"IF(ISNUMBER({developed.at(segment, origin)}),{product(segment, origin)},0)"

        values = np.where(counts, np.prod([part.values for part in parts], axis=0), 0.0)
        return table.total(table.add(header, values, formula))

    if levels is None:
        return add("Losses counted", latest), add("Used-up exposure", exposure, developed)
    on_level, trend = levels
    losses = add("Trended losses", latest, trend)
    return losses, add("Used-up exposure", exposure, on_level, developed)


def _cape_cod_ratio(
    table: OriginTable, losses: Column, used_up: Column, decay: float
) -> tuple[Floats, Formula]:
    """Divide the losses by the exposure used up. With decay, nearer origins weigh more."""
    starts = table.axes.grid.starts
    years = (starts - starts[0]) / 12
    nearness = decay ** abs(np.subtract.outer(years, years))
    top, bottom = (np.where(table.has_value, one.values, 0) @ nearness for one in (losses, used_up))
    time = None if decay == 1 else table.add("Years from first origin", years, None, "0.00")

    def formula(segment: int, origin: int) -> str:
        if time is None:
            return f"{losses.total_at(segment)}/MAX({used_up.total_at(segment)},0)"
        weights = f"{decay!r}^ABS({time.span(segment)}-{time.at(segment, origin)})"
        above, below = (f"SUMPRODUCT({weights},{one.span(segment)})" for one in (losses, used_up))
        # SUMPRODUCT skips text, and the total does not.
        return f"IF(ISNUMBER({used_up.total_at(segment)}),{above}/MAX({below},0),NA())"

    return divide(top, np.maximum(bottom, 0)), formula
