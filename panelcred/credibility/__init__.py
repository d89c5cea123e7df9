"""Credibility models, fitted as mixed models or by the classical estimators."""

from panelcred.core import lazy

__getattr__ = lazy.submodules(__name__)
