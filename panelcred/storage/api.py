"""`save` and `load`."""

import os
import stat
from pathlib import Path
from typing import Any

from panelcred.core.errors import PanelcredError, show
from panelcred.core.export import saving
from panelcred.core.export.saving import FilePath
from panelcred.core.progress import Progress
from panelcred.core.storage import document
from panelcred.core.storage.values import Encoder, decode
from panelcred.core.version import VERSION
from panelcred.core.warning_filters import confining, silenced
from panelcred.storage.kinds import PublicKinds


@confining
def save(obj: object, path: FilePath) -> None:
    """Write an estimator, a triangle, a pattern or a fit to a JSON file that :func:`load` opens.

    Parameters
    ----------
    obj
        An estimator, a :class:`Triangle`, :class:`TriangleSet` or :class:`Pattern`, a reserving
        result or review, or a fitted credibility model, rating model or tariff. A pricing model is
        saved without its policy rows.
    path : str or path
        A name that ends in ``.json``. A file already there is replaced, or left whole if the
        writing fails.
    """
    target, kinds = saving.check_target(path, (".json",)), PublicKinds()
    try:
        with Progress("Saving"), silenced():
            content = Encoder(kinds).whole(obj)
            written = document.to_bytes(content, VERSION)
            decode(content, kinds, trusted=True)  # a file that cannot be opened is worse than none
    except RecursionError:
        raise _failure(f"save this {type(obj).__name__}", "it is nested too deeply.") from None
    except PanelcredError as error:
        lead = "it is " if error.kind == "not_storable" else ""
        error.args = (f"{lead}{error}",)
        raise _failure(f"save this {type(obj).__name__}", error) from error.__cause__
    saving.save(target, written)


@confining
def load(path: FilePath, *, trusted: bool = False) -> Any:
    """Open a file that :func:`save` wrote. Nothing is fitted again, and no code in it is run.

    Parameters
    ----------
    path : str or path
    trusted : bool
        Whether to accept a formula that has more than columns, numbers, operators and the
        documented functions. Such a formula can run any code, so give True only for a file whose
        maker you trust.
    """
    if not isinstance(path, str | os.PathLike):
        raise PanelcredError(
            f"The path must be a file's name, such as 'fit.json', not a {type(path).__name__}."
        )
    if not isinstance(trusted, bool):
        raise PanelcredError(f"trusted must be True or False, not {show(trusted)}.")
    saved_with = VERSION
    try:
        with Progress("Loading"), silenced():
            content, saved_with = document.from_bytes(_read(path))
            kind = content.get("type") if type(content) is dict else None
            if not (type(kind) is str and kind[:1].isupper()):
                raise PanelcredError("content must be an object of panelcred.", kind="bad_content")
            return decode(content, PublicKinds(), trusted=trusted)
    except PanelcredError as error:
        remedy = ""
        if error.kind == "bad_content":
            remedy = " Save it again from its source."
            if saved_with != VERSION:
                remedy = f" It was saved by panelcred {saved_with[:20]}; if that is newer, upgrade."
        raise _failure(f"load {show(os.fspath(path))}", error, remedy) from error.__cause__


def _read(path: FilePath) -> bytes:
    source = Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises for "~$fit.json")
    try:
        found = source.stat()
        if not stat.S_ISREG(found.st_mode):
            raise PanelcredError("it is not a file.", kind="no_file")
        document.check_size(found.st_size)
        return source.read_bytes()
    except PanelcredError:
        raise
    except (OSError, ValueError) as error:
        reason = (getattr(error, "strerror", None) or str(error)).lower()
        raise PanelcredError(f"{reason}. Check its name and folder.", kind="no_file") from None


def _failure(action: str, cause: PanelcredError | str, remedy: str = "") -> PanelcredError:
    error = cause if isinstance(cause, PanelcredError) else PanelcredError(cause, kind="too_deep")
    return PanelcredError(
        f"Cannot {action}: {error}{remedy}",
        kind=error.kind,
        setting=error.setting,
        remedies=error.remedies,
    )
