"""Linear panel regressions."""

from panelcred.core import lazy

__getattr__ = lazy.submodules(__name__)
