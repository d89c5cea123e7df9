"""The attributes of a loaded result that follow from its tables, and so are not stored."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from panelcred.reserving.classical.separation_result import Index
from panelcred.reserving.glm.estimator import GLMReserve
from panelcred.reserving.patterns.earned import EarnedPart
from panelcred.storage.reserving.loaded import NotHeld


def _method(common: Mapping[str, Any]) -> Any:
    """Give the method that made a fit. Where every origin has ended, `EarnedPart` only holds it."""
    estimator = common["estimator"]
    while isinstance(estimator, EarnedPart):
        estimator = estimator.method
    return estimator


def of_bootstrap(common: Mapping[str, Any]) -> dict[str, Any]:
    """Mark the segments that have an error, from the stored totals."""
    has_se = ~np.isnan(common["totals"]["se"].to_numpy(float))
    return {"_has_moments": has_se, "_progress": getattr(_method(common), "progress", True)}


def of_glm(common: Mapping[str, Any]) -> dict[str, Any]:
    """Give the estimator, which holds the design and the variance power."""
    estimator = _method(common)
    return {"_estimator": estimator if isinstance(estimator, GLMReserve) else NotHeld()}


def of_separation(common: Mapping[str, Any]) -> dict[str, Any]:
    """Read the calendar index and the shares from their stored tables."""
    segments, _, devs = common["triangle"].shape
    index, projected = (
        common["calendar_index"][name].to_numpy(float).reshape(segments, -1)
        for name in ("index", "projected")
    )
    rates = common["future_inflation"].to_numpy(float)
    return {
        "_index": Index(index, (projected == 0).sum(axis=1) - 1, rates),
        "_shares": common["pattern"]["share"].to_numpy(float).reshape(segments, devs),
    }
