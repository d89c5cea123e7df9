"""The settings that all credibility estimators share, and which of them go together."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Literal, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from panelcred.core import spelling
from panelcred.core.arrays import Floats
from panelcred.core.columns import as_pandas
from panelcred.core.errors import PanelcredError, check_choice, check_number, show, show_some
from panelcred.credibility.linear.within_covariance import checked_covariance
from panelcred.mixed.model import OPTIMIZERS
from panelcred.mixed.stacks import symmetric_root

# The settings that each way of fitting reads. Any other would be ignored, so it is refused.
_LIKELIHOOD = ("engine", "optimizer", "start", "within", "positive_definite")
_SETTINGS_READ = {
    "reml": _LIKELIHOOD,
    "ml": _LIKELIHOOD,
    "integrated": ("within",),
    "classical": ("estimator", "intercept", "within"),
    "swamy": (),
    "supplied": ("within", "between"),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Settings:
    """How the structural parameters are found. :class:`Credibility` documents each one."""

    method: Literal["reml", "ml", "integrated", "classical", "swamy"] = "reml"
    collective: Literal["credibility", "volume"] | ArrayLike = "credibility"
    estimator: Literal["buhlmann-gisler", "ohlsson", "iterative"] | None = None
    intercept: Literal["origin", "barycentre"] = "origin"
    within: float | None = None
    between: ArrayLike | Mapping[str, ArrayLike] | None = None
    engine: Literal["reduced", "mixedlm"] = "reduced"
    optimizer: Literal["bfgs", "lbfgs", "cg", "nm", "powell"] = "bfgs"
    start: Literal["several", "swamy", "unit"] | ArrayLike = "several"
    time: str | None = None
    errors: Literal["independent", "ar1"] = "independent"
    rho: float | None = None
    robust: bool = False
    drift: bool = False
    within_covariance: pd.DataFrame | None = None
    positive_definite: bool = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, ["reml", "ml", "integrated", "classical", "swamy"])
        check_choice("estimator", self.estimator, [None, "buhlmann-gisler", "ohlsson", "iterative"])
        check_choice("intercept", self.intercept, ["origin", "barycentre"])
        check_choice("engine", self.engine, ["reduced", "mixedlm"])
        check_choice("optimizer", self.optimizer, list(OPTIMIZERS))
        if isinstance(self.start, str):
            check_choice("start", self.start, ["several", "swamy", "unit"])
        if isinstance(self.collective, str):
            check_choice("collective", self.collective, ["credibility", "volume"])
            if self.collective == "volume" and self.method == "swamy":
                raise PanelcredError(
                    f"{spelling.argument('method', 'swamy')} weights each risk by its own "
                    "variance, so it has no volume-weighted collective. Leave "
                    f"{spelling.keyword('collective')} out, or use "
                    f"{spelling.argument('method', 'classical')}.",
                    setting="collective",
                )
        elif self.between is None:
            raise PanelcredError(
                f"A supplied collective needs {spelling.keyword('within')} and "
                f"{spelling.keyword('between')} too, since their estimators measure spread about "
                "the data's own mean.",
                setting="collective",
            )
        if self.within is not None:
            check_number("within", self.within, above=0)
            if self.engine == "mixedlm":
                raise PanelcredError(
                    f"MixedLM cannot hold {spelling.keyword('within')} fixed. Use the default "
                    "engine.",
                    setting="within",
                )
        elif self.between is not None:
            raise PanelcredError(
                f"{spelling.keyword('between')} needs {spelling.keyword('within')} too: Z depends "
                "on their ratio.",
                setting="within",
            )
        self._refuse_ignored_settings()
        self._check_errors()
        self._check_switches()
        self._check_within_covariance()

    def _check_within_covariance(self) -> None:
        if self.within_covariance is None:
            return
        object.__setattr__(self, "within_covariance", checked_covariance(self.within_covariance))
        matrix = spelling.keyword("within_covariance")
        if self.time is None:
            raise PanelcredError(
                f"{matrix} is labelled by period. Give {spelling.keyword('time')}, the column "
                "that holds the periods.",
                setting="time",
            )
        for name in ("errors", "engine", "robust", "drift"):
            if (value := getattr(self, name)) != getattr(Settings, name):
                raise PanelcredError(
                    f"{spelling.argument(name, value)} cannot be combined with {matrix}. Leave "
                    "one of them out.",
                    setting=name,
                )

    def _check_switches(self) -> None:
        for name in ("robust", "drift", "positive_definite"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise PanelcredError(
                    f"{spelling.keyword(name)} must be True or False, not {show(value)}.",
                    setting=name,
                )
            object.__setattr__(self, name, bool(value))
        if self.drift and self.time is None:
            raise PanelcredError(
                f"{spelling.keyword('drift')} needs the order of the periods. Give "
                f"{spelling.keyword('time')}, the column that counts them.",
                setting="time",
            )

    def _check_errors(self) -> None:
        check_choice("errors", self.errors, ["independent", "ar1"])
        if self.rho is not None:
            check_number("rho", self.rho, above=-1, below=1)
        if self.errors != "ar1":
            if self.rho is not None:
                raise PanelcredError(
                    f"{spelling.keyword('rho')} is the correlation of AR(1) errors. Add "
                    f"{spelling.argument('errors', 'ar1')}.",
                    setting="rho",
                )
            return
        self._refuse_single_grouping_settings("AR(1) errors")
        if self.method == "classical":
            raise PanelcredError(
                "AR(1) errors have no classical estimator. Use "
                f"{spelling.argument('method', 'reml')}.",
                setting="method",
            )
        if self.between is not None and self.rho is None:
            raise PanelcredError(
                f"Supplied variances hold for one correlation. Give {spelling.keyword('rho')} too.",
                setting="rho",
            )

    @property
    def _source(self) -> str:
        """The method, or ``"supplied"`` if nothing is left to estimate."""
        return self.method if self.between is None else "supplied"

    def _refuse_single_grouping_settings(self, model: str) -> None:
        """Refuse the settings that need one grouping and independent errors."""
        for name in ("collective", "intercept", "engine", "start"):
            if repr(getattr(self, name)) != repr(getattr(Settings, name)):
                raise PanelcredError(
                    f"{spelling.keyword(name)} cannot be set for a model with {model}. Leave it "
                    "out.",
                    setting=name,
                )
        if self.method == "swamy":
            raise PanelcredError(
                f"{spelling.argument('method', 'swamy')} cannot fit {model}. Use "
                f"{spelling.argument('method', 'reml')}.",
                setting="method",
            )

    def _refuse_ignored_settings(self) -> None:
        reads = ["collective", "time", "errors", "rho", "robust", "drift", "within_covariance"]
        reads += _SETTINGS_READ[self._source]
        reads += ["method"] if self.between is None else []
        for setting in fields(Settings):
            is_set = repr(getattr(self, setting.name)) != repr(setting.default)
            if is_set and setting.name not in reads:
                self._refuse_ignored(setting.name)

    def _refuse_ignored(self, name: str) -> NoReturn:
        how, remedy = "supplied variances", ""
        if self.between is None:
            how = spelling.argument("method", self.method)
            if users := [method for method, read in _SETTINGS_READ.items() if name in read]:
                remedy = f", or use {spelling.argument('method', users[0])}"
        raise PanelcredError(
            f"{spelling.keyword(name)} has no effect with {how}. Leave it out{remedy}.",
            setting=name,
        )


def as_coefficients(setting: str, value: ArrayLike, names: list[str], ndim: int = 1) -> Floats:
    """Read a vector or matrix with an entry for each term, by label if it has labels."""
    table = as_pandas(value)
    if isinstance(table, pd.Series | pd.DataFrame) and set(table.shape) == {len(names)}:
        for axis, labels in enumerate(table.axes):
            if not pd.api.types.is_integer_dtype(labels):
                table = table.reindex(names, axis=axis)
    try:
        array = np.array(table, dtype=float, ndmin=ndim)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.shape != (len(names),) * ndim or not np.isfinite(array).all():
        shape = "a number" if ndim == 1 else "a row and a column of numbers"
        raise PanelcredError(
            f"{spelling.keyword(setting)} must have {shape} for each of {show_some(names, 12)}.",
            setting=setting,
        )
    return array


def covariance_root(
    setting: str, value: ArrayLike, names: list[str], blocks: tuple[slice, ...]
) -> Floats:
    """Read a between covariance, and return a root whose zero columns show any lack of rank."""
    matrix = as_coefficients(setting, value, names, ndim=2)
    deviations = np.sqrt(np.abs(matrix.diagonal()))
    units = np.where(deviations > 0, deviations, 1.0)
    correlation = matrix / np.outer(units, units)
    root = np.zeros_like(matrix)
    for block in blocks:
        root[block, block] = symmetric_root(correlation[block, block])
    # The slack lets a singular matrix through that was copied from a printed table.
    if not np.allclose(root @ root.T, correlation, rtol=0, atol=1e-4):
        raise PanelcredError(
            f"{spelling.keyword(setting)} is not a covariance of this model. Make it symmetric, "
            "with no negative variance, no correlation beyond ±1, and none between terms that the "
            "formula keeps uncorrelated.",
            setting=setting,
        )
    root[:, np.linalg.norm(root, axis=0) < 1e-7] = 0
    root *= units[:, None]
    return root
