"""Refuses a design that would not fit in memory, before any matrix is built."""

from collections.abc import Callable
from dataclasses import dataclass

from panelcred.core.errors import PanelcredError, count, show

# The floats that a fit's arrays may hold at their peak: 3.9 GB. Python, the libraries and Arrow's
# allocator reserve the other 2 GB of address space.
MAX_FLOATS = 485_000_000
# Each row of a design also needs this many floats: its data, response, weight and residuals.
_FLOATS_A_ROW = 25


@dataclass(frozen=True)
class Room:
    """What a model needs for a design, and what to do if that is too much.

    Attributes
    ----------
    floats : callable
        The floats that it holds at its peak, given the design's rows and columns.
    remedy : str
        For a factor with too many levels, whose column goes in place of ``{}``.
    copies_of_data : int
        How often each column that it reads is in memory: in the user's table, and in its own.
    takes_sparse : bool
        Whether it can use a sparse matrix for a wide design.
    """

    floats: Callable[[int, int], float] = lambda rows, width: 2 * rows * width + 6 * width**2
    remedy: str = "Group the levels of {}."
    copies_of_data: int = 2
    takes_sparse: bool = False

    def check(
        self, shape: tuple[int, int], widths: dict[str, int], factors: dict[str, str]
    ) -> None:
        """Refuse terms of these widths, which read data of this shape.

        `factors` names the columns of the terms with levels.
        """
        (n_rows, n_read), width = shape, sum(widths.values())
        needed = (
            self.floats(n_rows, width) + (_FLOATS_A_ROW + self.copies_of_data * n_read) * n_rows
        )
        # Without a wide design, the data that is in memory already is most of the need.
        if width <= 10 or needed <= MAX_FLOATS:
            return
        widest = max(widths, key=widths.__getitem__)
        remedy = "Use fewer terms or fewer rows."
        if widest in factors:
            remedy = self.remedy.replace("{}", factors[widest])
        raise PanelcredError(
            f"The term {show(widest)} has {count(widths[widest], 'column')}, and the design would "
            f"have {count(n_rows, 'row')} by {width:,}, which is too large for 6 GB of memory. "
            f"{remedy}",
            kind="too_large",
        )


def refuse_large_basis(of: str, n_rows: int, width: int) -> None:
    """Refuse a polynomial or spline of too many columns."""
    if width > 10 and (3 * n_rows + 5 * width) * width > MAX_FLOATS:
        raise PanelcredError(
            f"A curve in {show(of)} with {width:,} columns, for {count(n_rows, 'row')}, is too "
            "large for 6 GB of memory. Lower its degree or df.",
            kind="too_large",
        )


def refuse_large_prediction(n_rows: int, width: int, copies: int = 2) -> None:
    """Refuse the design matrix of too many rows at once."""
    if width > 10 and n_rows > (most := MAX_FLOATS // (copies * width)):
        raise PanelcredError(
            f"{count(n_rows, 'row')} by {width:,} coefficients are too large for 6 GB of memory. "
            f"Take at most {most:,} rows at a time, or in each Dask partition.",
            kind="too_large",
        )
