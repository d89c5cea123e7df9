"""The stored answers that a bridge, a plot of the tail and a live workbook read."""

from __future__ import annotations

from typing import get_args

from panelcred.reserving.base.emergence.outlook import Response
from panelcred.reserving.base.recipe import FactorSelection, Formula, Recipe
from panelcred.reserving.base.workings import TailSteps
from panelcred.storage.reserving import models
from panelcred.storage.reserving.models import BY_DEV, BY_ORIGIN, LINKS
from panelcred.storage.reserving.parts import (
    COUNT,
    NUMBER,
    TEXT,
    Array,
    Maybe,
    Plain,
    Record,
    marks,
)

RESPONSE = Record(
    Response,
    {
        "rule": TEXT,
        "share_multiplied": (Array("segment origin", or_single=True), "multiplied"),
        "additions": Plain(lambda stored: stored.integer(most=1_000_000)),
        "slopes": Maybe(Array("segment origin? dev+1")),
    },
)
TAIL_PLOT = Record(
    TailSteps,
    {
        "estimates": Array("link"),
        "fitted_to": (marks("link"), "used"),
        "replaced": marks("link"),
        "curve": Array("any"),
        "name": TEXT,
        "factor": NUMBER,
    },
)
_FACTOR_SELECTION = Record(
    FactorSelection,
    {
        "left_out": marks(LINKS),
        "estimates": models.BY_STEP,
        "averages": Array("segment step", "text"),
        "overrides": Array("segment dev", "text"),
    },
)
FORMULA = Record(
    Recipe,
    {
        "formula": Plain(lambda stored: stored.choice(*get_args(Formula))),
        "factors": Maybe(BY_DEV),
        "selection": Maybe(_FACTOR_SELECTION),
        "developed": Maybe(BY_ORIGIN),
        "loss_ratios": Maybe(BY_ORIGIN),
        "cape_cod_decay": Maybe(NUMBER),
        "on_level": Maybe(BY_ORIGIN),
        "trend_factors": Maybe(Array("origin")),
        "iterations": COUNT,
    },
)
