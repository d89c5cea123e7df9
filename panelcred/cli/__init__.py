"""The ``panelcred`` command: read a file, fit a model, and print or write the result."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

from panelcred.cli.flags import build_parser
from panelcred.cli.parsing import UsageError
from panelcred.cli.predicting import predict
from panelcred.cli.pricing import fit_credibility, fit_rating, fit_tariff
from panelcred.cli.refitting import refit
from panelcred.cli.reserving import fit_reserve
from panelcred.cli.saving import check_output, save_report
from panelcred.cli.spelling import FlagSpelling
from panelcred.core.errors import PanelcredError
from panelcred.core.formatting import visible
from panelcred.core.progress import Progress
from panelcred.core.spelling import spelled_by

_COMMANDS = {
    "credibility": fit_credibility,
    "rating": fit_rating,
    "tariff": fit_tariff,
    "predict": predict,
    "reserve": fit_reserve,
    "refit": refit,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments after ``panelcred``. By default, those of the process.

    Examples
    --------
    >>> main(["--version"])  # doctest: +ELLIPSIS
    panelcred ...
    0
    """
    try:
        if given := _parse(argv):
            with spelled_by(FlagSpelling(given["command"])):
                _run(given)
    except UsageError as error:
        return _fail(str(error), 2)
    except PanelcredError as error:
        return _fail(str(error), 1)
    except BrokenPipeError:
        return 141
    except KeyboardInterrupt:
        return _fail("Interrupted.", 130)
    except Exception as error:
        return _fail(f"{type(error).__name__}: {error}".removesuffix(": "), 1)
    return 0


def _parse(argv: Sequence[str] | None) -> dict[str, Any]:
    try:
        return vars(build_parser().parse_args(argv))
    except SystemExit:  # after --help or --version
        _write(sys.stdout, "")
        return {}


def _run(given: dict[str, Any]) -> None:
    target = check_output(given)
    report = _COMMANDS[given["command"]](given)
    summary = report.summary
    if target is None:
        _write(sys.stdout, f"{summary!r}\n")
    else:
        with Progress("Writing"):
            notes = [*summary.notes, *save_report(report, target)]
        _write(sys.stderr, f"{replace(summary, tables={}, notes=notes)!r}\n")


def _fail(message: str, status: int) -> int:
    with suppress(OSError):
        _write(sys.stderr, f"panelcred: error: {visible(' '.join(message.splitlines()))}\n")
    return status


def _write(stream: TextIO | None, text: str) -> None:
    """Write at once, with an escape for any character that the console lacks."""
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError:
        # On exit Python would flush what is left, fail again, and say so.
        with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise
