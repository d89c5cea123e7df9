"""Plots as pictures that a page carries inside itself."""

from __future__ import annotations

import io
import threading
from base64 import b64encode
from collections.abc import Callable
from html import escape
from typing import TYPE_CHECKING, Any

from panelcred.core.errors import PanelcredError
from panelcred.core.formatting import visible
from panelcred.core.plotting import without_pyplot
from panelcred.core.warning_filters import silenced

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_VECTOR_POINTS = 2_000
_DOTS_PER_INCH = 200
# Text is left to the browser, which has the letters of every script. savefig takes none of these.
_SETTINGS: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.image_inline": True,
    "svg.hashsalt": "panelcred",
}
_SETTINGS_LOCK = threading.Lock()


def figure_html(number: int, caption: str, draw: Callable[[], Figure]) -> str:
    """Draw a plot, or say why it cannot be drawn."""
    name, picture = escape(visible(caption)), ""
    text = f"<strong>Figure {number}.</strong> {name}" if name else ""
    try:
        with without_pyplot(), silenced():  # matplotlib warns of letters that its own font lacks
            svg = b64encode(_svg(draw())).decode()
        picture = f'<img alt="{name or "Plot"}" src="data:image/svg+xml;base64,{svg}">'
    except PanelcredError as reason:
        text += f"{'. ' * bool(name)}This plot is not drawn. {escape(str(reason))}"
    return f"<figure>{picture}{f'<figcaption>{text}</figcaption>' * bool(text)}</figure>"


def _svg(figure: Figure) -> bytes:
    import matplotlib as mpl

    _rasterise_crowds(figure)
    content = io.BytesIO()
    with _SETTINGS_LOCK:
        # rc_context would also undo what another thread sets meanwhile.
        before = {name: mpl.rcParams[name] for name in _SETTINGS}
        mpl.rcParams.update(_SETTINGS)
        try:
            figure.savefig(content, format="svg", dpi=_DOTS_PER_INCH, metadata={"Date": None})
        finally:
            mpl.rcParams.update(before)
    return content.getvalue()


def _rasterise_crowds(figure: Figure) -> None:
    """Turn clouds of points into pixels, as each point would otherwise take a line of the file."""
    for axes in figure.axes:
        sizes: dict[Any, int] = {line: len(line.get_xydata()) for line in axes.lines}  # type: ignore[arg-type]
        for cloud in axes.collections:
            sizes[cloud] = max(len(cloud.get_offsets()), len(cloud.get_paths()))  # type: ignore[arg-type]
        for artist, size in sizes.items():
            if size > _MOST_VECTOR_POINTS:
                artist.set_rasterized(True)
