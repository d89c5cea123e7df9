"""Sizes that fit in 6 GB. docs/data/limits.md lists them, and benchmarks/limits.py measures them.

Python and its libraries take about 2 GB of that as address space, so a job has under 4 GB.
"""

from panelcred.core.errors import PanelcredError

BOOK_CELLS = 30_000_000
FEWEST_COUNTED_DEVS = 6  # each origin's row of results takes as much as several cells
SEGMENTS = 1_000_000
NOTES = 2_000_000
RATIO_ENTRIES = 80_000_000
SHEET_CELLS = 20_000_000
BACKTEST_FORECASTS = 1_000_000
GROUPED_ROWS = 12_000_000
MEETING_EFFECTS = 12_000_000
REFITTED_EFFECTS = 3_500
COVARIANCE_ENTRIES = 30_000_000
DRIFT_ENTRIES = 50_000_000
FIELD_POINTS = 2_500
DENSE_EFFECTS = 6_000
EFFECT_PAIRS = 50_000_000
BORDER_ENTRIES = 30_000_000
HOLDOUT_FORECASTS = 10_000_000
GAME_ENTRIES = 2_000_000
SIMULATED_CLAIMS = 20_000_000
DRAWN_AMOUNTS = 100_000_000
SIMULATED_TOTALS = 30_000_000
SURPLUS_PATHS = 50_000_000
SCALE_ENTRIES = 25_000_000
RULE_TERMS = 100_000_000
TABLE_ROWS = 20_000_000
SAVED_BYTES = 400_000_000
SAVED_VALUES = 30_000_000


def refuse_over(
    limit: int, size: float, what: str, remedy: str, *, setting: str | None = None
) -> None:
    """Refuse a job before its arrays are made. `what` is a plural subject that gives its size."""
    if size > limit:
        raise PanelcredError(
            f"{what} pass the limit of {limit:,}, which is set by memory. {remedy}",
            kind="too_large",
            setting=setting,
        )
