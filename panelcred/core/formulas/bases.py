"""Polynomials, splines and bands that learn from the fitted rows, as patsy's stateful transforms.

Their settings and columns are those of R's functions. `of` is the text of the first argument.
"""

from typing import Any

import numpy as np
import pandas as pd
import patsy

from panelcred.core import internals
from panelcred.core.arrays import Floats, Ints
from panelcred.core.columns import in_rows
from panelcred.core.errors import PanelcredError, check_number, show, show_some
from panelcred.core.formulas.size import refuse_large_basis


def _numbers(x: Any, of: str) -> Floats:
    if not np.isfinite(values := np.asarray(x, dtype=float)).all() or values.ndim != 1:
        raise PanelcredError(
            f"{show(of)} must be one finite number in each row. Correct the values, or drop "
            "those rows.",
            kind="bad_rows",
        )
    return values


def _text(value: Any) -> str:
    return np.format_float_positional(value, precision=10, fractional=False, trim="-")


class _Transform:
    """Learns in `memorize_chunk`, since a design gives patsy all its rows as one chunk."""

    def memorize_finish(self) -> None:
        """Do nothing more."""


class Centring(_Transform):
    """``center(x)``, as in patsy, but with a mean that a file can hold exactly."""

    def memorize_chunk(self, x: Any) -> None:
        """Find the mean of each column."""
        mean = np.asarray(x, dtype=float).mean(axis=0, dtype=np.longdouble)
        self.centre: Floats = np.array(mean, dtype=float, ndmin=1)
        self.scale: Floats = np.ones_like(self.centre)

    def transform(self, x: Any, *_: Any, **__: Any) -> Any:
        """Return the values in their new units."""
        values = x if isinstance(x, pd.Series | pd.DataFrame) else np.asarray(x)
        return (values.astype(float) - self.centre.squeeze()) / self.scale.squeeze()


class Standardising(Centring):
    """``standardize(x)`` and ``scale(x)``, with patsy's settings."""

    def memorize_chunk(
        self, x: Any, center: bool = True, rescale: bool = True, ddof: int = 0
    ) -> None:
        """Find the mean and the standard deviation of each column."""
        super().memorize_chunk(x)
        if rescale:
            squares = ((np.asarray(x, dtype=float) - self.centre) ** 2).sum(axis=0)
            self.scale = np.sqrt(np.atleast_1d(squares) / (len(x) - ddof))
        if not center:
            self.centre = np.zeros_like(self.centre)


class Polynomial(_Transform):
    """``poly(x, degree)``: orthonormal over the fitted rows, by Forsythe's (1957) recurrence."""

    def memorize_chunk(self, x: Any, degree: int = 1, *, raw: bool = False, of: str) -> None:
        """Find the recurrence's coefficients."""
        values = _numbers(x, of)
        check_number("The degree of poly", degree, at_least=1, whole=True)
        refuse_large_basis(of, len(values), degree)
        self.degree, self.raw = degree, raw
        if raw:
            return
        if degree >= (distinct := len(pd.unique(values))):
            raise PanelcredError(
                f"A polynomial of degree {degree} needs {degree + 1} distinct values, but "
                f"{show(of)} has {distinct}. Lower the degree."
            )
        self.mean, self.first = values.mean(), len(values) ** -0.5
        self.steps: list[tuple[float, float]] = []
        values = values - self.mean
        before, last, length = np.zeros(len(values)), np.full(len(values), self.first), 0.0
        for _ in range(degree):
            centre = float(values @ last**2)
            column = (values - centre) * last - length * before
            length = float(np.linalg.norm(column))
            before, last = last, column / length
            self.steps.append((centre, length))

    def transform(self, x: Any, *_: Any, of: str, **__: Any) -> Floats:
        """Return a column for each degree."""
        values = _numbers(x, of)
        if self.raw:
            return values[:, None] ** np.arange(1, self.degree + 1)
        columns, previous = [np.zeros(len(values)), np.full(len(values), self.first)], 0.0
        for centre, length in self.steps:
            column = (values - self.mean - centre) * columns[-1] - previous * columns[-2]
            columns.append(column / length)
            previous = length
        return np.column_stack(columns[2:])


class NaturalSpline(_Transform):
    """``ns(x, df)``: the cubic splines that are straight beyond their boundary knots."""

    def memorize_chunk(
        self,
        x: Any,
        df: int | None = None,
        knots: Any = None,
        intercept: bool = False,
        Boundary_knots: Any = None,
        *,
        of: str,
    ) -> None:
        """Place the knots, and find the B-splines' combinations with no curvature at the ends."""
        from scipy.interpolate import BSpline as Spline

        values = _numbers(x, of)
        ends = values if Boundary_knots is None else Boundary_knots
        self.ends = low, high = np.min(ends), np.max(ends)
        if knots is None:
            df = 1 + intercept if df is None else df
            check_number("The df of ns", df, at_least=1 + intercept, whole=True)
            refuse_large_basis(of, len(values), df)
            shares = np.linspace(0, 1, df + 1 - intercept)[1:-1]
            knots = np.quantile(values[(values >= low) & (values <= high)], shares)
        inner = np.sort(np.ravel(knots))
        if not (low < high and ((low < inner) & (inner < high)).all()):
            raise PanelcredError(
                f"The knots of the spline in {show(of)} ({show_some(inner.tolist())}) must lie "
                f"strictly between {_text(low)} and {_text(high)}. Lower df, or give knots=."
            )
        sequence, size = np.r_[[low] * 4, inner, [high] * 4], len(inner) + 4
        chosen = np.eye(size)[:, 0 if intercept else 1 :]
        curvature = Spline(sequence, chosen, 3)(self.ends, nu=2)
        straight = np.linalg.qr(curvature.T + 0.0, mode="complete")[0][:, 2:]
        self.spline = Spline(sequence, chosen @ straight, 3)

    def transform(self, x: Any, *_: Any, of: str, **__: Any) -> Floats:
        """Return a column for each degree of freedom."""
        values = _numbers(x, of)
        inside = np.clip(values, *self.ends)
        return np.asarray(self.spline(inside) + (values - inside)[:, None] * self.spline(inside, 1))


class BSpline(_Transform):
    """``bs(x, df)``: patsy's B-splines, which say where they end."""

    @staticmethod
    def unfitted() -> Any:
        """Make patsy's own transform."""
        return internals.transform_class(patsy.bs)()

    def memorize_chunk(self, x: Any, *settings: Any, of: str, **named: Any) -> None:
        """Place the knots."""
        values = _numbers(x, of)
        order = ("df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound")
        given = dict(zip(order, settings, strict=False)) | named
        refuse_large_basis(of, len(values), given.get("df") or 0)
        self.low = values.min() if given.get("lower_bound") is None else given["lower_bound"]
        self.high = values.max() if given.get("upper_bound") is None else given["upper_bound"]
        self.spline = self.unfitted()
        self.spline.memorize_chunk(values, *settings, **named)
        self.spline.memorize_finish()

    def transform(self, x: Any, *settings: Any, of: str, **named: Any) -> Any:
        """Return a column for each degree of freedom."""
        values = _numbers(x, of)
        if (is_beyond := (values < self.low) | (values > self.high)).any():
            raise PanelcredError(
                f"The B-spline in {show(of)} covers {_text(self.low)} to {_text(self.high)}, and "
                f"has no value at {_text(values[is_beyond][0])}{in_rows(x, is_beyond)}. Stay in "
                f"that range, widen it with lower_bound= and upper_bound=, or use ns({of}, 3), "
                "which goes on in a straight line.",
                kind="beyond_range",
            )
        return self.spline.transform(values, *settings, **named)


class Bands(_Transform):
    """``cut(x, breaks)``: a factor of the intervals that hold fitted rows."""

    def memorize_chunk(
        self,
        x: Any,
        breaks: Any,
        labels: Any = None,
        include_lowest: bool = False,
        right: bool = True,
        *,
        of: str,
    ) -> None:
        """Fix the breaks and the levels."""
        values = _numbers(x, of)
        if np.size(breaks) == 1:
            check_number("The number of bands", breaks, at_least=2, below=1e6, whole=True)
            breaks = np.linspace(values.min(), values.max(), breaks + 1)
            breaks[[0, -1]] += np.ptp(values) / 1000 * np.array([-1, 1])
        self.breaks, self.right, self.closed = np.sort(breaks).astype(float), right, include_lowest
        texts = list(map(_text, self.breaks))
        opening, closing = ([sign] * (len(texts) - 1) for sign in ("(]" if right else "[)"))
        if include_lowest:
            opening[0], closing[-1] = "[", "]"
        names = list(map("{}{},{}{}".format, opening, texts, texts[1:], closing))
        self.is_numbered = labels is False
        self.labels = pd.Index(names if labels is None or labels is False else labels)
        if len(set(texts)) < len(texts) or len(set(self.labels)) != len(names):
            raise PanelcredError(
                f"The bands of {show(of)} need distinct breaks, and a label of its own for each."
            )
        self.used = np.unique(self._bands(values, of))

    def _bands(self, values: Floats, of: str, column: object = None) -> Ints:
        bands = self.breaks.searchsorted(values, "left" if self.right else "right") - 1
        if self.closed:
            bands[values == self.breaks[0]], bands[values == self.breaks[-1]] = (
                0,
                len(self.labels) - 1,
            )
        if (is_beyond := (bands < 0) | (bands >= len(self.labels))).any():
            where = in_rows(column, is_beyond)
            raise PanelcredError(
                f"{show(of)} is {_text(values[is_beyond][0])}, which is in none of the bands from "
                f"{self.labels[0]} to {self.labels[-1]}. Widen the breaks, perhaps to -Inf and "
                f"Inf, or give include.lowest=TRUE.{where and f' Such values are{where}.'}",
                kind="beyond_range",
            )
        return bands

    def transform(self, x: Any, *_: Any, of: str, **__: Any) -> Any:
        """Return each row's band."""
        bands, index = self._bands(_numbers(x, of), of, x), getattr(x, "index", None)
        if self.is_numbered:
            return pd.Series(bands + 1.0, index)
        if len(empty := np.setdiff1d(bands, self.used)):
            raise PanelcredError(
                f"No fitted row has {show(of)} in {show_some(self.labels[empty])}, so the model "
                "has no coefficient for it. Merge that band with another."
            )
        codes = self.used.searchsorted(bands)
        return pd.Series(pd.Categorical.from_codes(codes, self.labels[self.used]), index)
