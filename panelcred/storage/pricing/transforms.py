"""What a formula's functions learnt from the fitted rows: centres, knots and bands."""

from typing import Any

import numpy as np

from panelcred.core import internals
from panelcred.core.arrays import Floats
from panelcred.core.formulas.bases import Bands, BSpline, Centring, NaturalSpline, Polynomial
from panelcred.core.storage.fields import Field


def write_transform(learnt: Any) -> dict[str, object]:
    """Store what one call of a function learnt."""
    match learnt:
        case Centring():
            return {"centre": learnt.centre, "scale": learnt.scale}
        case Polynomial() if learnt.raw:
            return {"degree": int(learnt.degree), "raw": True}
        case Polynomial():
            recurrence = {
                "mean": learnt.mean,
                "first": learnt.first,
                "steps": np.array(learnt.steps),
            }
            return {"degree": int(learnt.degree), "raw": False, **recurrence}
        case NaturalSpline():
            return {"knots": learnt.spline.t, "coefficients": learnt.spline.c}
        case Bands():
            return {
                "breaks": learnt.breaks,
                "right": bool(learnt.right),
                "include_lowest": bool(learnt.closed),
                "labels": learnt.labels,
                "numbered": learnt.is_numbered,
                "fitted_bands": learnt.used,
            }
    state = internals.spline_state(learnt.spline if isinstance(learnt, BSpline) else learnt)
    return {name.removeprefix("all_"): _stored_part(name, value) for name, value in state.items()}


def _stored_part(name: str, value: Any) -> object:
    if value is None:
        return None
    return int(value) if name == "degree" else np.asarray(value, dtype=float)


def restore_transform(new: Any, field: Field) -> None:
    """Give a function that has seen no rows what `write_transform` stored."""
    match new:
        case Centring():
            new.centre = field["centre"].floats(None)
            new.scale = field["scale"].floats(len(new.centre))
        case Polynomial():
            new.degree, new.raw = field["degree"].integer(1, 10_000), field["raw"].flag()
            if not new.raw:
                new.mean, new.first = field["mean"].number(), field["first"].number()
                new.steps = [(a, b) for a, b in field["steps"].floats(new.degree, 2).tolist()]
        case NaturalSpline():
            from scipy.interpolate import BSpline as Spline

            knots = _rising(field["knots"])
            new.ends = knots[0], knots[-1]
            new.spline = Spline(knots, field["coefficients"].floats(len(knots) - 4, None), 3)
        case BSpline():
            knots = _rising(field["knots"])
            degree = field["degree"].integer(most=len(knots) // 2 - 1)
            new.low, new.high, new.spline = knots[0], knots[-1], BSpline.unfitted()
            internals.set_spline_state(new.spline, {"all_knots": knots, "degree": degree})
        case Bands():
            new.breaks, new.labels = _rising(field["breaks"]), field["labels"].index()
            field.check(len(new.labels) == len(new.breaks) - 1, "must have a label for each band")
            new.right, new.closed = field["right"].flag(), field["include_lowest"].flag()
            new.is_numbered = field["numbered"].flag()
            new.used = field["fitted_bands"].ints(None, within=range(len(new.labels)))
        case _:  # cr, cc or te
            state = {"constraints": field["constraints"].optional(lambda f: f.floats(None, None))}
            if "all_knots" in internals.spline_state(new):
                state["all_knots"] = _rising(field["knots"])
            internals.set_spline_state(new, state)


def _rising(field: Field) -> Floats:
    values = field.floats(None)
    field.check(len(values) > 1 and (values[1:] >= values[:-1]).all(), "must be in rising order")
    return values
