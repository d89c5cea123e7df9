"""Draw the pictures of the README and the manual from the pages' own examples.

Run ``make pictures``, or ``python scripts/pictures.py PAGE...`` for some pages. A page's ``pycon``
examples are run in order. Each link to a PNG is given the figure that the examples above it last
assigned to the name ``figure``.
"""

import contextlib
import doctest
import io
import re
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
PICTURE = re.compile(r"^!\[.*\]\((.+\.png)\)$", re.MULTILINE)
FENCE = re.compile(r"^ *```.*$", re.MULTILINE)
DOTS_PER_INCH = 110


def save(figure: Figure, path: Path) -> None:
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=DOTS_PER_INCH, facecolor="white")
    with Image.open(drawn) as image:
        # A palette makes the file a third of the size. Without k-means, its greys are tinted.
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3)
    small.save(path, optimize=True)


def draw(page: Path) -> None:
    # doctest would take a closing fence for expected output.
    parts = PICTURE.split(FENCE.sub("", page.read_text(encoding="utf-8")))
    names: dict[str, object] = {"__name__": "__main__"}
    for text, link in zip(parts[:-1:2], parts[1::2], strict=True):
        examples = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
        runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
        if runner.run(examples, clear_globs=False).failed:
            sys.exit(f"{page}: an example above {link} failed.")
        names = examples.globs
        figure = names.pop("figure", None)
        if not isinstance(figure, Figure):
            sys.exit(f"{page}: {link} needs an example above it that sets `figure = ...plot()`.")
        path = (page.parent / link).resolve()
        save(figure, path)
        print(f"{path.name}: {path.stat().st_size // 1000} kB")


if __name__ == "__main__":
    named = [Path(name).resolve() for name in sys.argv[1:]]
    for page in named or [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]:
        # Examples may write files.
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            draw(page)
