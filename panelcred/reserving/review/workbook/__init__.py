"""A review as a workbook of formulas, which recalculate when a selection is changed."""
