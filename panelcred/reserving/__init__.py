"""The methods that complete a triangle, and the reserves that need none."""

from panelcred.core import lazy

__getattr__ = lazy.submodules(__name__)
