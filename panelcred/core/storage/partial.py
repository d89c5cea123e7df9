"""Stands for a record of which a file holds only a part, or nothing."""

from typing import Any, NoReturn

from panelcred.core.errors import PanelcredError

NO_ROWS = (
    "This needs the fitted rows, and a model that is loaded from a file has none. It has its "
    "tables, and predict(rows) prices any rows that you pass."
)


def not_saved(lack: str = NO_ROWS) -> PanelcredError:
    """Make the error for something that a file does not hold."""
    return PanelcredError(
        f"{lack} For more, fit it again: its settings are in provenance.estimator.",
        kind="rows_not_saved",
    )


class Partial:
    """Has the attributes that it was given. Any other use raises the error for `lack`."""

    def __init__(self, lack: str, /, **held: object) -> None:
        vars(self).update(held, _lack=lack)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):  # pickle and numpy look for these
            raise AttributeError(name)
        self._refuse()

    def __bool__(self) -> bool:
        return True

    def _error(self) -> PanelcredError:
        return not_saved(self._lack)

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise self._error()

    __array__ = __getitem__ = __iter__ = __len__ = _refuse


def only(lack: str = NO_ROWS, /, **held: object) -> Any:
    """Stand for a record that has only some of its attributes, or for something that is absent."""
    return Partial(lack, **held)
