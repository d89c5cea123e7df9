"""A cap on each claim, with the excess loaded back over all losses."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Floats
from panelcred.core.columns import as_numbers, name_rows, take_columns
from panelcred.core.errors import PanelcredError, check_number, count, show
from panelcred.core.formatting import format_number
from panelcred.core.formulas.observations import Observations
from panelcred.core.notes import Note


@dataclass(frozen=True)
class Cap:
    """A limit on each claim, for the `cap` of a :class:`RatingGLM`.

    The model is fitted to the capped losses times one load, which restores their total. So large
    claims count in the base rate, and move the relativities only up to the limit.

    Parameters
    ----------
    limit : float
        The most that one claim counts for.
    claims : str, optional
        The column of each row's number of claims, which a Tweedie model needs. For a severity
        model it is by default the weights or exposure, or else each row is one claim.
    excess : str, optional
        The column of each row's total above the limit, summed claim by claim. Without it, a row
        of several claims is capped at their number times the limit.

    Examples
    --------
    >>> import pandas as pd, panelcred as pc
    >>> claims = pd.DataFrame({"cost": [100, 300, 600, 5000]})
    >>> fit = pc.RatingGLM("cost ~ 1", family="gamma", cap=Cap(1000)).fit(claims)
    >>> fit.summary().facts["Load"]
    '3 (for an excess of 4,000, or 66.7% of all losses)'
    """

    limit: float
    _: KW_ONLY
    claims: str | None = None
    excess: str | None = None

    def __post_init__(self) -> None:
        check_number("cap", self.limit, above=0)
        for setting, column in ("claims", self.claims), ("excess", self.excess):
            if not isinstance(column, str | None):
                raise PanelcredError(
                    f"{setting}= must be the name of a column, not a {type(column).__name__}."
                )


def read_cap(cap: Cap | float | None, family: str) -> Cap | None:
    """Check the `cap` of a model."""
    if cap is None:
        return None
    cap = cap if isinstance(cap, Cap) else Cap(cap)
    if family not in ("normal", "gamma", "tweedie"):
        raise PanelcredError(
            f"{spelling.keyword('cap')} limits amounts, and the {family} family is for counts. "
            f"Cap the severity model, or use {spelling.argument('family', 'tweedie')}.",
            setting="cap",
        )
    if family == "tweedie" and cap.claims is None:
        example = spelling.phrase("cap_claims", f"cap=pc.Cap({cap.limit:g}, claims='claims')")
        raise PanelcredError(
            "A cap is for each claim, and a Tweedie model's row may hold several. Name the column "
            f"that counts them, as in {example}.",
            setting="cap",
        )
    return cap


@dataclass(frozen=True)
class Capping:
    """What a cap did.

    Attributes
    ----------
    counted_by : str or None
        The column of the numbers of claims. With none, each row is one claim.
    n_capped : int
        The rows with an excess. Each has at least one capped claim.
    n_uncertain : int
        The rows of several claims whose total exceeds the limit.
    most_excess : float
        The excess if each of those rows' losses came from one claim.
    """

    cap: Cap
    counted_by: str | None
    n_claims: float
    n_capped: int
    n_uncertain: int
    total: float
    excess: float
    most_excess: float

    @property
    def load(self) -> float:
        """All losses over the capped ones."""
        return self.total / (self.total - self.excess)

    def facts(self) -> dict[str, str]:
        """State the cap, the capped claims and the load."""
        counted = "one a row" if self.counted_by is None else f"counted by {self.counted_by}"
        return {
            "Cap": f"{self.cap.limit:,.10g} a claim",
            "Capped claims": "at least "
            * bool(self.n_uncertain)
            + f"{self.n_capped:,} of {self.n_claims:,.0f} "
            f"({self.n_capped / self.n_claims:.2%}; {counted})",
            "Load": f"{format_number(self.load)} (for an excess of {self.excess:,.0f}, or "
            f"{self.excess / self.total:.1%} of all losses)",
        }

    def notes(self) -> list[str]:
        """Say what was fitted, and what is assumed of rows with several claims."""
        notes = [
            (
                "The model is fitted to capped losses times the load, so the base rate and "
                "predictions include the excess. Errors take the load as known."
            )
        ]
        if self.n_uncertain and self.cap.excess is None:
            text = (
                f"In {count(self.n_uncertain, 'row')}, several claims total more than the cap, and "
                "their own sizes are not known. Each such row is capped at its number of claims "
                "times the cap, so a large claim among small ones escapes in part. The true "
                f"excess lies between {self.excess:,.0f} and {self.most_excess:,.0f}; the total "
                "is in balance either way. To be exact, give each row's excess as "
                + spelling.phrase("cap_excess", "pc.Cap(..., excess='column').")
            )
            notes.append(Note(text, kind="cap_by_row", setting="cap"))
        return notes


def apply_cap(
    cap: Cap, data: object, seen: Observations, exposure: Floats, volume: str | None
) -> tuple[Observations, Capping]:
    """Cap and load the response. `volume` names the model's weights or exposure."""
    index, losses = seen.rows.index, seen.response / exposure * seen.weights
    counted_by = cap.claims or volume
    claims = np.ones(len(index)) if counted_by is None else _column(data, counted_by, seen)
    if (bad := (np.abs(claims - claims.round()) > 1e-6) | (claims < (losses > 0))).any():
        raise PanelcredError(
            f"A cap is for each claim, but {show(counted_by)} is not the number of claims in "
            f"{name_rows(index, bad)}. Name that column with "
            f"{spelling.phrase('cap_claims', 'pc.Cap(..., claims=...)')}.",
            setting="cap",
        )
    least, most = (np.maximum(losses - cap.limit * n, 0.0) for n in (claims, 1.0))
    excess = least if cap.excess is None else _column(data, cap.excess, seen)
    slack = 1e-6 * np.abs(losses) + 1e-4 * cap.limit  # amounts may have been rounded
    if (bad := (excess < least - slack) | (excess > most + slack)).any():
        raise PanelcredError(
            f"{show(cap.excess)} cannot be the excess over {cap.limit:,.10g} a claim in "
            f"{name_rows(index, bad)}. Give the sum of each claim's part above that limit.",
            setting="cap",
        )
    if not (losses - excess).sum() > 0:
        raise PanelcredError(
            "The capped losses have no positive total to carry the excess. Check the response.",
            setting="cap",
        )
    capping = Capping(
        cap,
        counted_by,
        n_claims=float(claims.sum()),
        n_capped=int((excess > 0).sum()),
        n_uncertain=int(((claims > 1) & (most > 0)).sum()),
        total=float(losses.sum()),
        excess=float(excess.sum()),
        most_excess=float(most.sum()),
    )
    response = (seen.response - excess * exposure / seen.weights) * capping.load
    return replace(seen, response=response), capping


def _column(data: object, name: str, seen: Observations) -> Floats:
    values = as_numbers(take_columns(data, [name])[name])[seen.used]
    if (missing := ~np.isfinite(values)).any():
        raise PanelcredError(
            f"The cap needs {show(name)}, which is missing in "
            f"{name_rows(seen.rows.index, missing)}. Fill it in, with 0 where there is none.",
            setting="cap",
        )
    return values
