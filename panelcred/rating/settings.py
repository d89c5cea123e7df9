"""A rating GLM's settings, once they have been checked."""

from dataclasses import dataclass, field
from typing import Literal

from panelcred.core.contracts import Estimator
from panelcred.glm.families import Family
from panelcred.rating.capping import Cap


@dataclass(frozen=True)
class Settings:
    """The arguments of ``RatingGLM``, with the family, link and variance power as one.

    Attributes
    ----------
    method : {"glm", "ohlsson", "ml"}
        "glm" is the quasi-likelihood fit of a formula with no random term.
    quadrature : int or None
        The number of nodes, if it is given.
    estimates_shape : bool
        Whether theta or the variance power is estimated, so that `family` does not hold it.
    """

    formula: str
    family: Family
    weights: str | None
    exposure: str | None
    dispersion: float | str | None
    between: float | None
    method: Literal["glm", "ohlsson", "ml"]
    quadrature: int | None
    estimates_shape: bool
    cap: Cap | None = None
    estimator: Estimator | None = field(default=None, compare=False)
