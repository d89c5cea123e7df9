"""What every estimator and every result promises."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import MISSING, Field, dataclass, fields, is_dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import pandas as pd

from panelcred.core.export.html.report import SUFFIXES
from panelcred.core.export.saving import FilePath, check_target
from panelcred.core.formatting import visible
from panelcred.core.plotting import Plots
from panelcred.core.progress import watch_methods
from panelcred.core.summary import Summary, extended, write_html
from panelcred.core.warning_filters import confining

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CELLS_SHOWN = 9  # of a setting that is a table


def _wrap_methods(cls: type) -> None:
    """Make the public members of our own classes show progress and leave warning filters alone."""
    if cls.__module__.startswith("panelcred."):
        watch_methods(cls, confining)


# Not a dataclass itself, so that a user's subclass may be a frozen one, a plain one or neither.
class Estimator(ABC):
    """Settings for a fit, and no data.

    Settings are checked when the estimator is made and cannot be changed afterwards;
    :func:`dataclasses.replace` gives a copy with others.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        _wrap_methods(cls)

    @abstractmethod
    def fit(self, data: Any) -> Result:
        """Return a frozen result. Neither the estimator nor the data changes."""

    def __repr__(self) -> str:
        shown, declared = [], _declared(type(self))
        for name, value in settings_of(self).items():
            text, setting = repr(value), declared.get(name)
            if isinstance(value, pd.DataFrame) and value.size > _MOST_CELLS_SHOWN:
                text = f"<table of {len(value)} rows and {value.shape[1]} columns>"
            elif isinstance(value, pd.Series) and len(value) > 1:
                text = f"<series of {len(value)} values>"
            if setting is not None and setting.default is MISSING and not setting.kw_only:
                shown.append(text)
            elif setting is None or text != repr(setting.default):
                shown.append(f"{name}={text}")
        return visible(f"{type(self).__name__}({', '.join(shown)})", keep_lines=True)


def settings_of(estimator: Estimator) -> dict[str, Any]:
    """Give an estimator's dataclass fields, and any other public attributes that it has set."""
    own = [name for name in vars(estimator) if not name.startswith("_")]
    return {name: getattr(estimator, name) for name in [*_declared(type(estimator)), *own]}


@lru_cache
def _declared(cls: type) -> dict[str, Field[Any]]:
    """Give the dataclass fields, with the positional ones first."""
    found = fields(cls) if is_dataclass(cls) else ()
    return {one.name: one for one in sorted(found, key=lambda one: bool(one.kw_only))}


class Reported(ABC):
    """Findings whose text, HTML and workbook all come from one summary."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        _wrap_methods(cls)

    @abstractmethod
    def summary(self) -> Summary:
        """Report the findings, with every default that moved a number."""

    def to_excel(self, path: FilePath) -> None:
        """Write a workbook: a sheet of facts and notes, and one for each whole, unrounded table.

        The tables are the summary's and, for a fit, those that it lacks, such as ``to_frame()``.
        A file already at `path` is replaced, or left whole if the writing fails.
        """
        self._full_summary().to_excel(path)

    def to_html(self, path: FilePath) -> None:
        """Write one self-contained web page of the facts, notes, tables and plots.

        The tables are those of :meth:`to_excel`. A very long one shows its ends, and says so.
        A file already at `path` is replaced, or left whole if the writing fails.
        """
        write_findings(self, path)

    def _full_summary(self) -> Summary:
        """Give the summary with every table that belongs in a workbook."""
        return self.summary()

    def _page_summary(self) -> Summary:
        """Give the summary with every table that belongs on a page."""
        return self._full_summary()

    def _page_plots(self) -> Plots:
        """Give the plots that suit these findings. By default that is the main one, if any."""
        plot = getattr(self, "plot", None)
        return {} if plot is None else {"": plot}

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


_wrap_methods(Reported)


def write_findings(
    findings: Reported, path: FilePath, revise: Callable[[Summary], Summary] = lambda same: same
) -> None:
    """Write the page of ``to_html``. `revise` lets a caller add to its notes or change a table."""
    check_target(path, SUFFIXES)
    origin = []
    if (fit := getattr(findings, "provenance", None)) is not None:
        origin = [f"Fitted by panelcred {fit.version} to data with the hash {fit.data_hash}"]
    write_html(revise(findings._page_summary()), path, findings._page_plots(), origin)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Reported):
    """The frozen outcome of a fit.

    Every table that it hands out is the caller's own copy. It pickles, for moving between
    processes that run one version of panelcred. To keep a fit, use :func:`save`.
    """

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """Return the main table, under the user's labels and in the user's order."""

    @abstractmethod
    def predict(self, *args: Any, **kwargs: Any) -> Any:
        """Return what the model expects of rows or periods."""

    @abstractmethod
    def plot(self, kind: Any = ...) -> Figure:
        """Draw one `kind` of plot, by default the main one, and return the matplotlib figure."""

    def _full_summary(self) -> Summary:
        return extended(self.summary(), {"Results": self.to_frame()})
