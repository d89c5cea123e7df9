"""The look of every plot. matplotlib loads when the first one is drawn."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, TypeAlias
from weakref import ref

from panelcred.core.formatting import visible

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

Plots: TypeAlias = Mapping[str, Callable[[], "Figure"]]  # how to draw each, by its caption

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333")
BLUE, ORANGE, GREEN = COLOURS[:3]
GREY = "#8A8A8A"

_FILE_BACKENDS = ("agg", "cairo", "pdf", "pgf", "ps", "svg", "template")
_USES_PYPLOT = ContextVar("uses_pyplot", default=True)
_PYPLOT_LOCK = threading.Lock()
_in_pyplot: list[ref[Figure]] = []  # oldest first


def plots_of(plot: Callable[..., Figure], *kinds: str) -> Plots:
    """Give some kinds of a result's plot, each under its name."""
    return {kind.replace("_", " ").capitalize(): partial(plot, kind) for kind in kinds}


def new_figure(
    columns: int = 1, rows: int = 1, *, size: tuple[float, float] | None = None
) -> tuple[Figure, list[Axes]]:
    """Open a figure with styled panels, leaving the user's matplotlib settings alone."""
    figure = _blank_figure(size or (3.4 + 3.6 * columns, 1.0 + 3.2 * rows))
    grid = figure.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#E8E8E8", linewidth=0.7)
        axes.set_axisbelow(True)
    return figure, list(grid.flat)


@contextmanager
def without_pyplot() -> Iterator[None]:
    """Draw figures that pyplot never hears of, and so with no backend or window."""
    token = _USES_PYPLOT.set(False)
    try:
        yield
    finally:
        _USES_PYPLOT.reset(token)


def _blank_figure(size: tuple[float, float]) -> Figure:
    """Make a figure that ``plt.show`` and ``plt.savefig`` find, wherever they safely can."""
    import matplotlib as mpl
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    is_inline = "ipykernel" in sys.modules and "inline" in mpl.get_backend()
    is_main = threading.current_thread() is threading.main_thread()  # no other may open a window
    if not (_USES_PYPLOT.get() and (is_main or is_inline)):
        figure = Figure(figsize=size, layout="constrained")
        FigureCanvasAgg(figure)
        _keep_showable(figure)
        return figure

    import matplotlib.pyplot as plt

    with _PYPLOT_LOCK:
        _close_earlier_plots()
        figure = plt.figure(figsize=size, layout="constrained")
        if is_inline:
            # A notebook shows the returned figure, and would show an open one a second time.
            plt.close(figure)
        else:
            _in_pyplot.append(ref(figure))
    return figure


def _close_earlier_plots() -> None:
    """Make room for a plot. pyplot would hold each for ever, though it can save only the last."""
    import matplotlib.pyplot as plt

    held = [figure for one in _in_pyplot if (figure := one()) is not None and _is_open(figure)]
    has_windows = plt.get_backend().lower() not in _FILE_BACKENDS
    most = plt.rcParams["figure.max_open_warning"]  # under 1 means no limit
    while held and (not has_windows or 1 <= most <= len(plt.get_fignums())):
        plt.close(oldest := held.pop(0))
        _keep_showable(oldest)
    _in_pyplot[:] = map(ref, held)


def _is_open(figure: Figure) -> bool:
    import matplotlib.pyplot as plt

    manager = figure.canvas.manager
    return manager is not None and plt.fignum_exists(manager.num)


def _keep_showable(figure: Figure) -> None:
    """Let ``figure.show()`` work on a figure that pyplot does not hold."""
    vars(figure)["show"] = partial(_show_in_new_window, figure)


def _show_in_new_window(figure: Figure, warn: bool = True) -> None:
    import matplotlib.pyplot as plt

    canvas = plt.figure(figsize=tuple(figure.get_size_inches())).canvas
    canvas.figure = figure
    figure.set_canvas(canvas)
    del vars(figure)["show"]
    figure.show(warn)


def literal(label: object) -> str:
    """Spell a user's label so that matplotlib neither typesets it nor hides it from a legend."""
    text = visible(" / ".join(map(str, label)) if isinstance(label, tuple) else str(label))
    return (f" {text}" if text.startswith("_") else text).replace("$", r"\$")


def label_axes(axes: Axes, title: str | list[str], x: object = "", y: object = "") -> None:
    """Set a panel's title, which may be a list of lines, and its axis labels."""
    lines = title if isinstance(title, list) else [title]
    axes.set_title("\n".join(map(literal, lines)), loc="left", fontsize="medium", fontweight="bold")
    axes.set_xlabel(literal(x))
    axes.set_ylabel(literal(y))


def title_figure(figure: Figure, title: str) -> None:
    """Set one title over all panels."""
    figure.suptitle(literal(title), x=0.01, ha="left", fontweight="bold")


def plain_numbers(axis: Axis) -> None:
    """Write an axis's numbers in full, with thousands separators."""
    axis.set_major_formatter("{x:,.12g}")


def whole_numbers(axis: Axis) -> None:
    """Put an axis's ticks at whole numbers, as suits years."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(nbins="auto", integer=True))
    axis.set_major_formatter("{x:.12g}")
