"""Adding up the segments of one fit or of several."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core.arrays import Bools, Floats, divide
from panelcred.core.errors import PanelcredError, check_choice, count, plain, show, show_some
from panelcred.core.formatting import format_rounded
from panelcred.reserving.base.cash_flows import check_timing
from panelcred.reserving.base.remarks import summary_notes
from panelcred.reserving.base.risk import correlation as correlations
from panelcred.reserving.base.risk import yield_curve
from panelcred.reserving.base.risk.laws import SHAPES, Drawn, Matched
from panelcred.reserving.base.risk.parts import Part
from panelcred.reserving.base.risk.record import ADDED_ROWS, RunOff, Total
from panelcred.reserving.base.workings import Workings

_MOST_SEGMENTS = 2_500  # their correlations are held in memory, and factorised
# So many draws stand for a distribution that is known by its quantiles, or fewer in a large book.
_QUANTILE_DRAWS, _MOST_QUANTILES = 20_000, 5_000_000
_MOST_NOTES = 5  # of a book's fit, to be repeated under its total
_MOST_SKEWNESS = 2.0  # beyond it a translated gamma has its peak at its bound


def add_up(
    fits: Mapping[Hashable, Workings],
    discount: yield_curve.Discount | None,
    correlation: Any,
    distribution: str | None,
    timing: float,
    skip_failed: bool,
) -> Total:
    """Total some named fits. One fit that stands alone has the name None."""
    check_choice("distribution", distribution, [None, *SHAPES])
    check_choice("skip_failed", skip_failed, [False, True])
    check_timing(timing)
    notes: list[str] = [*yield_curve.doubts(discount)]
    parts = [Part(fit, discount, timing) for fit in fits.values()]
    labels, kept = _label(fits), np.concatenate([part.is_usable for part in parts])
    facts = _facts(parts)
    if not kept.all():
        notes.append(_left_out(parts, labels, kept, skip_failed))
        facts["Left out"] = f"{(~kept).sum():,} of {count(len(kept), 'segment')}"
    segments = pd.Index(["total"]) if labels is None else labels[kept]
    matrix, facts["Correlation"] = _correlation(parts, correlation, segments, kept, notes)

    mean, se = _joined([p.mean for p in parts], kept), _joined([p.se for p in parts], kept)
    law: Matched | Drawn
    if distribution is None and any(part.shape != "normal" for part in parts):
        law = _drawn(parts, kept, None if correlation is None else matrix)
        matrix = correlations.of_draws(law.draws[:-1] - mean[:, None])
        if correlation is not None and len(segments) > 1:
            facts["Correlation"] += ", as a Gaussian copula of the draws"
        mean, se = _with_total(mean, se, matrix)
        if correlation is None and se[-1] < 0.95 * (apart := np.hypot.reduce(se[:-1])):
            notes.append(
                "The segments' residuals move against each other, so the total's error is below "
                f"the {format_rounded(apart)} of independent segments. That may be chance, and "
                "leaves out shocks that they share. Compare a correlation of your own."
            )
    else:
        skewness: Floats = np.zeros(len(se) + 1)
        if distribution == "skewed":
            skewness = _skewness(parts, kept, segments, matrix, notes)
        mean, se = _with_total(mean, se, matrix)
        law = Matched(distribution or "normal", mean, se, skewness)
        notes += _check_shape(law, segments)
    notes += _cautions(mean, se, matrix, segments)
    if len(segments) == 1:
        del facts["Correlation"]
    undiscounted = _joined([part.undiscounted for part in parts], kept)
    return Total(
        None if labels is None else segments,
        mean,
        se,
        None if discount is None else np.append(undiscounted, undiscounted.sum()),
        matrix,
        law,
        _run_off(parts, kept),
        facts | {"Distribution": _describe(law, parts)},
        (*notes, *_notes_of_fits(fits)),
    )


def _joined(arrays: Sequence[Floats], kept: Bools) -> Floats:
    return np.concatenate(arrays)[kept]


def _with_total(mean: Floats, se: Floats, matrix: Floats) -> tuple[Floats, Floats]:
    total_se = correlations.contributions(se, matrix).sum()
    return np.append(mean, mean.sum()), np.append(se, total_se)


def _label(fits: Mapping[Hashable, Workings]) -> pd.Index | None:
    """Label the segments of all the fits. A book among several lends its name to its segments."""
    if None in fits:
        labels = fits[None].projection.axes.segments
    else:
        names: list[Hashable] = []
        for name, fit in fits.items():
            segments = fit.projection.axes.segments
            names += [name] if segments is None else [plain((name, one)) for one in segments]
        labels = pd.Index(names, name="segment")
    if labels is not None and len(labels) > _MOST_SEGMENTS:
        raise PanelcredError(
            f"A total takes at most {_MOST_SEGMENTS:,} segments, not "
            f"{len(labels):,}. Sum the book to fewer, or select some, and fit it again.",
            kind="too_large",
        )
    if labels is not None and labels.nlevels == 1:
        for label in labels[labels.astype(object).isin(ADDED_ROWS) | labels.duplicated()]:
            raise PanelcredError(
                f"The table would have two rows named {show(label)}. If that segment is the sum "
                "of the others, leave it out; if not, rename it."
            )
    return labels


def _facts(parts: Sequence[Part]) -> dict[str, str]:
    grids = [part.fit.projection.axes.grid for part in parts]
    dates = list(dict.fromkeys(str(grid.valuation_label) for grid in grids if grid.dated))
    if len(dates) > 1:
        raise PanelcredError(
            f"The fits are valued at {' and '.join(dates)}, so their reserves do not add up. Cut "
            "the triangles to one valuation with as_at()."
        )
    discount, timing = parts[0].discount, parts[0].timing
    facts = {"Method": _each_once(part.fit.projection.title for part in parts)}
    if dates:
        facts["Valuation"] = dates[0]
    if discount is None:
        return facts | {"Discount": "none"}
    return facts | {
        "Discount": yield_curve.describe(discount),
        "Payments fall": f"{100 * timing:g}% of the way through each period",
        "Discounted error": _each_once(part.discounted_error for part in parts),
    }


def _each_once(texts: Iterable[str]) -> str:
    return "; ".join(dict.fromkeys(texts))


def _left_out(parts: Sequence[Part], labels: pd.Index | None, kept: Bools, skips: bool) -> str:
    """Say which segments have no reserve or no error, or refuse to go on without them."""
    if labels is None or not skips or not kept.any():
        part = next(part for part in parts if not part.is_usable.all())
        projection, at = part.fit.projection, int(part.is_usable.argmin())
        reasons = (
            remark.sentence(projection.axes, at)
            for remark in projection.remarks
            if remark.level != "note" and remark.segments[at]
        )
        reason = next(reasons, "Some of its payments have no date, or no error.")
        if labels is None:
            raise PanelcredError(f"The reserve has no distribution. {reason}")
        raise PanelcredError(
            f"There is no total, for want of a reserve or an error in "
            f"{count((~kept).sum(), 'segment')}: {show_some(labels[~kept])}. For the first: "
            f"{reason}{' To total the others, add skip_failed=True.' if kept.any() else ''}",
            setting="skip_failed",
            remedies=[{"skip_failed": True}] if kept.any() else [],
        )
    reserves = _joined([part.undiscounted for part in parts], ~kept)
    known = reserves[np.isfinite(reserves)]
    lost = f" Those with a reserve hold {format_rounded(known.sum())}." if len(known) else ""
    return (
        f"The total leaves out {count(len(reserves), 'segment')} with no reserve or no error: "
        f"{show_some(labels[~kept])}.{lost} The fit's reasons say why."
    )


def _correlation(
    parts: Sequence[Part], stated: Any, segments: pd.Index, kept: Bools, notes: list[str]
) -> tuple[Floats, str]:
    """Give the segments' correlation, and the words for it."""
    if stated is not None:
        if any(part.fit.drawn_together and len(part.mean) > 1 for part in parts):
            notes.append("The given correlation replaces that of the segments drawn together.")
        matrix = correlations.read_correlation(stated, segments)
        is_table = isinstance(stated, pd.DataFrame)
        return matrix, "from the given table" if is_table else f"{stated:g} between all segments"
    if len(segments) == 1:
        return np.ones((1, 1)), ""
    first = parts[0]
    if len(parts) == 1 and first.fit.drawn_together and first.draws is not None:
        errors = first.draws[kept] - first.mean[kept, None]
        return correlations.of_draws(errors), "that of the segments, drawn together"
    raise PanelcredError(
        f"The total of {count(len(segments), 'segment')} depends on their correlation. State it, "
        "as in correlation=0.25 or a table by segment; 0 takes them as independent. Or draw a "
        "book's segments together, with ODPBootstrap(together=True).",
        setting="correlation",
    )


def _drawn(parts: Sequence[Part], kept: Bools, correlation: Floats | None) -> Drawn:
    counts = [part.draws.shape[1] for part in parts if part.draws is not None]
    number = min(counts, default=min(_QUANTILE_DRAWS, _MOST_QUANTILES // len(kept)))
    draws = _joined([part.values(number) for part in parts], kept)
    if correlation is not None and len(draws) > 1:
        draws = correlations.reordered(draws, correlation)
    name = " and ".join(dict.fromkeys(part.shape for part in parts))
    return Drawn(name, np.vstack([draws, draws.sum(axis=0)]))


def _skewness(
    parts: Sequence[Part], kept: Bools, segments: pd.Index, matrix: Floats, notes: list[str]
) -> Floats:
    """Give the skewness of each segment and of the total."""
    found = []
    for part in parts:
        if (own := part.fit.skewness()) is None:
            raise PanelcredError(
                f"{part.fit.projection.title} has no estimate of skewness. Use Mack, or another "
                "distribution, such as 'lognormal'.",
                setting="distribution",
            )
        found.append(own)
    skewness = _joined(found, kept)
    if (is_wild := ~(abs(skewness) <= _MOST_SKEWNESS)).any():
        notes.append(
            f"The skewness of {show_some(segments[is_wild])} is held to ±{_MOST_SKEWNESS:g}. A "
            "larger estimate rests on a few wild link ratios."
        )
    skewness = np.nan_to_num(skewness).clip(-_MOST_SKEWNESS, _MOST_SKEWNESS)
    se = _joined([part.se for part in parts], kept)
    return np.append(skewness, correlations.skewness_of_sum(se, skewness, matrix))


def _check_shape(law: Matched, segments: pd.Index) -> list[str]:
    """Refuse a shape that the total cannot have, and say where else it suits badly."""
    if law.name == "normal" and law.se[-1] > 0:
        return [
            (
                "Reserves are usually skewed. A normal distribution overstates their 75% quantile "
                "and understates the 99.5%. Compare distribution='lognormal'."
            )
        ]
    is_impossible = (law.mean <= 0) & (law.se > 0) & (law.name != "skewed") & (law.name != "normal")
    if is_impossible[-1]:
        raise PanelcredError(
            f"The total reserve is {format_rounded(law.mean[-1])}, but a {law.name} distribution "
            "needs a positive mean. Use distribution='normal'.",
            setting="distribution",
        )
    if not is_impossible.any():
        return []
    return [
        (
            f"A {law.name} distribution needs a positive mean, so there are no quantiles for "
            f"{show_some(segments[is_impossible[:-1]])}, or for the diversification. The total "
            "includes those segments."
        )
    ]


def _cautions(mean: Floats, se: Floats, matrix: Floats, segments: pd.Index) -> list[str]:
    """Query an error that is too large to be believed."""
    of_error = divide(correlations.contributions(se[:-1], matrix), se[-1], 0.0)
    of_reserve = divide(abs(mean[:-1]), abs(mean[:-1]).sum(), 1.0)
    is_outsized = (of_error > np.maximum(0.2, 5 * of_reserve)) & (se > abs(mean))[:-1]
    notes = [
        f"Segment {show(segments[at])} has {of_reserve[at]:.1%} of the reserves, but gives "
        f"{of_error[at]:.0%} of the total's error. Check its fit before you use the total."
        for at in np.flatnonzero(is_outsized)
    ]
    if se[-1] > abs(mean[-1]):
        notes.append(
            "The total's error is larger than its reserve, so its quantiles depend more on the "
            "shape of the distribution than on the data."
        )
    return notes


def _describe(law: Matched | Drawn, parts: Sequence[Part]) -> str:
    if isinstance(law, Drawn):
        is_scaled = any(part.discount is not None and part.draws is None for part in parts)
        scaled = ", in the shape of the undiscounted reserve" if is_scaled else ""
        return f"{law.name}, in {count(law.draws.shape[1], 'draw')}{scaled}"
    if law.name == "skewed":
        skewness = f"{law.skewness[-1]:.3f}"
        return f"translated gamma, with the undiscounted link ratios' skewness: {skewness}"
    return f"{law.name}, assumed, with each row's reserve and se"


def _run_off(parts: Sequence[Part], kept: Bools) -> RunOff | None:
    unpaid = [pair for part in parts if (pair := part.unpaid()) is not None]
    if len(unpaid) < len(parts):
        return None
    errors = [found for part in parts if (found := part.fit.run_off_errors()) is not None]
    amounts, values = zip(*unpaid, strict=True)
    years = max(array.shape[1] for array in (*amounts, *errors))

    def padded(arrays: Sequence[Floats]) -> Floats:
        return _joined([np.pad(one, [(0, 0), (0, years - one.shape[1])]) for one in arrays], kept)

    ends, discount = np.arange(years + 1), parts[0].discount
    factors = yield_curve.discount_factors(
        0.0 if discount is None else discount, 1.0 * ends, np.maximum(ends - 1, 0)
    )
    yearly = padded(errors) if len(errors) == len(parts) else None
    return RunOff(padded(amounts), padded(values), yearly, factors)


def _notes_of_fits(fits: Mapping[Hashable, Workings]) -> list[str]:
    """Repeat the fits' notes, or say where to read them if a book has many."""
    notes = []
    for name, fit in fits.items():
        axes = fit.projection.axes
        own = summary_notes(fit.projection.all_remarks(), axes)
        if axes.segments is not None and len(own) > _MOST_NOTES:
            own = [
                (
                    f"The fit has {len(own)} notes, which hold here too. Read them in its "
                    "summary(), or by segment in its .notes."
                )
            ]
        notes += [note if name is None else f"{plain(name)}: {note}" for note in own]
    return notes
