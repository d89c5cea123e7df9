"""Names that are imported when first used, so that a process loads only what its job needs.

A package lists its public names once, as the imports of its ``__init__.pyi``. Type checkers and
editors read that stub, and `public_names` reads it too. An ``__init__.py`` that imported its own
modules would fail when two threads entered the package by different ones.
"""

import ast
import sys
import threading
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

# numpy relies on the warning filters that it sets, so it must not be first imported by `load`.
import numpy as np  # noqa: F401

from panelcred.core.warning_filters import silenced

# scipy and statsmodels import in circles, which can fail if two threads enter them at once.
_LOCK = threading.RLock()


def load(module: str) -> ModuleType:
    """Import a module. No warning gets out, nor do the filters that statsmodels and scipy set."""
    with _LOCK, silenced():
        return import_module(module)


class Deferred:
    """Stands for a module that is slow to import, until one of its names is read."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # doctest and Sphinx probe for such names
            raise AttributeError(name)
        vars(self)[name] = found = getattr(load(self._module), name)
        return found


def submodules(package: str) -> Callable[[str], Any]:
    """Make a package's ``__getattr__``, which imports its modules as they are asked for."""

    def find(name: str) -> Any:
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{package}.{name}"):
            # No lock: our modules come here while they are being imported, and `load` may be
            # waiting for one of them in another thread.
            with silenced():
                return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find


def public_names(
    package: str, *, is_internal: bool = False
) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """Make a package's ``__getattr__``, ``__dir__`` and ``__all__`` from its stub.

    Our own modules import the names of an internal package, so those must not wait for the lock.
    """
    importer = import_module if is_internal else load
    namespace, submodule = vars(sys.modules[package]), submodules(package)
    stub = Path(namespace["__file__"]).with_name("__init__.pyi").read_text(encoding="utf-8")
    homes = {
        alias.name: str(statement.module)
        for statement in ast.parse(stub).body
        if isinstance(statement, ast.ImportFrom)
        for alias in statement.names
    }

    def find(name: str) -> Any:
        if name not in homes:
            return submodule(name)
        if homes[name] == package:
            return importer(f"{package}.{name}")
        namespace[name] = getattr(importer(homes[name]), name)
        return namespace[name]

    return find, lambda: sorted({*namespace, *homes}), sorted(homes)
