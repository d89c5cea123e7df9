"""Generating functions and cumulants of losses that are built from other losses.

A *transform* gives E[z^X] - 1 of a simple loss X at an array of points z. Sums and compounds follow
from it. The 1 is left out, and logarithms are taken, to keep the digits of small and large books.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from panelcred.core.notes import Note
from panelcred.risk.loss.base import (
    Loss,
    cumulants_of,
    layer_moment,
)
from panelcred.risk.loss.derived import Mixed, Paid, Positive
from panelcred.risk.loss.normal import FlooredNormal

Values: TypeAlias = NDArray[Any]  # real or complex
Transform: TypeAlias = Callable[[Loss], Values]


class Composite(Loss):
    """A loss whose generating function follows from those of its parts."""

    @property
    @abstractmethod
    def _parts(self) -> tuple[Loss, ...]: ...

    @property
    def _unseen_share(self) -> float:
        return max(part._unseen_share for part in self._parts)

    @abstractmethod
    def _log_transform(self, transform: Transform) -> Values:
        """Give log E[z^X]."""

    @abstractmethod
    def _cumulants(self, order: int, tilt: float) -> list[float]:
        """Give log E[exp(t X)] and its first derivatives at t = `tilt`, which must all exist."""


def simple_parts(loss: Loss) -> Iterator[Loss]:
    """List the losses to which a transform is applied."""
    if isinstance(loss, Composite):
        for part in loss._parts:
            yield from simple_parts(part)
    elif isinstance(loss, Mixed) and _has_composite(loss):
        for part in loss.parts:
            yield from simple_parts(part)
    else:
        yield loss


def _has_composite(loss: Loss) -> bool:
    if isinstance(loss, Mixed):
        return any(map(_has_composite, loss.parts))
    return isinstance(loss, Composite)


def log1p(values: Values) -> Values:
    """Return log(1 + x), accurate for complex x and finite at -1."""
    from scipy import special

    logs = np.asarray(special.log1p(values if np.iscomplexobj(values) else np.maximum(values, -1)))
    return np.where(logs.real < -800, -800, logs)


def expm1(values: Values) -> Values:
    """Return exp(x) - 1, accurate for complex x."""
    from scipy import special

    return np.asarray(special.expm1(values))


def transform_less_one(loss: Loss, transform: Transform) -> Values:
    """Return E[z^X] - 1."""
    return expm1(log_transform(loss, transform)) if _has_composite(loss) else transform(loss)


def log_transform(loss: Loss, transform: Transform) -> Values:
    """Return log E[z^X]."""
    if isinstance(loss, Composite):
        return loss._log_transform(transform)
    if isinstance(loss, Mixed) and _has_composite(loss):
        return log_average(
            np.array([log_transform(p, transform) for p in loss.parts]), loss.weights
        )
    return log1p(transform(loss))


def log_average(logs: Values, weights: Values) -> Values:
    """Return the logarithm of the weighted mean of the exponentials of some rows."""
    largest, less_one = logs.real.max(axis=0), weights @ expm1(logs)
    far = largest + np.log(weights @ np.exp(logs - largest) + 1e-300)
    return np.where(np.abs(less_one) < 0.5, log1p(less_one), far)


def tilted_moments(loss: Loss, order: int, tilt: float) -> list[float]:
    """Return E[exp(t X)] - 1, and then E[X^k exp(t X)] from k = 1 to `order`."""
    return [layer_moment(loss, order=k, tilt=tilt) if k or tilt else 0.0 for k in range(order + 1)]


def tilted_cumulants(loss: Loss, order: int, tilt: float) -> list[float]:
    """Return log E[exp(t X)] and its first derivatives."""
    if isinstance(loss, Composite):
        return loss._cumulants(order, tilt)
    if tilt == 0:
        return [0.0, *(loss.cumulant(k) for k in range(1, order + 1))]
    less_one, *moments = np.array(tilted_moments(loss, order, tilt))
    return [np.log1p(less_one), *cumulants_of([moment / (1 + less_one) for moment in moments])]


def compose(outer: Sequence[float], inner: Sequence[float]) -> list[float]:
    """Return f(g) and its derivatives, from those of f and of g (Faà di Bruno's formula)."""
    factorials = np.array([math.factorial(k) for k in range(len(inner))], dtype=float)
    series = np.r_[0, inner[1:]] / factorials
    power, total = np.eye(len(inner))[0], np.zeros(len(inner))
    for derivative, factorial in zip(outer[1:], factorials[1:], strict=True):
        power = np.convolve(power, series)[: len(inner)]
        total += derivative / factorial * power
    return [outer[0], *(total * factorials)[1:]]


def cover_doubts(loss: Loss) -> list[Note]:
    """Gather the notes on every cover, and every floored normal, that a loss is built on."""
    if isinstance(loss, FlooredNormal):
        return [loss.note()]
    if isinstance(loss, Paid | Positive):
        return [*(loss.doubts if isinstance(loss, Paid) else ()), *cover_doubts(loss.loss)]
    parts = loss._parts if isinstance(loss, Composite) else ()
    parts = loss.parts if isinstance(loss, Mixed) else parts
    return list(dict.fromkeys(note for part in parts for note in cover_doubts(part)))
