"""Modules that an earlier API reference printed, kept importable under their old names."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_loader
from types import ModuleType
from typing import Any

_MOVED = {
    "credibility.bayes_result": "credibility.bayes.result",
    "credibility.holdout_result": "validation.holdout_result",
    "credibility.likelihood_ratio": "validation.likelihood_ratio",
    "panel.rating_comparison": "rating.comparison",
    "panel.regression_comparison": "panel.comparison",
    "reserving.average_cost": "reserving.classical.average_cost",
    "reserving.backtest_result": "reserving.backtest.result",
    "reserving.bootstrap_result": "reserving.bootstrap.result",
    "reserving.cluster_result": "reserving.cluster.result",
    "reserving.comparison": "reserving.base.comparison",
    "reserving.de_vylder": "reserving.classical.de_vylder",
    "reserving.equalisation": "reserving.provisions.equalisation",
    "reserving.grossing_up": "reserving.classical.grossing_up",
    "reserving.ledger_comparison": "reserving.provisions.comparison",
    "reserving.london": "reserving.classical.london",
    "reserving.separation_result": "reserving.classical.separation_result",
    "reserving.trended": "reserving.classical.trended",
    "reserving.unearned": "reserving.provisions.unearned",
    "risk.approximation_table": "risk.aggregate.approximation_table",
    "risk.approximations": "risk.aggregate.approximations",
    "risk.count_fit": "risk.fitting.counts.result",
    "risk.fitted": "risk.fitting.result",
    "risk.retention": "risk.ruin.retention",
    "risk.severity_result": "risk.fitting.severity.result",
    "risk.surplus_paths": "risk.ruin.paths",
    "risk.total": "risk.aggregate.total",
}


class _OldModules:
    """Python's import system asks this finder and loader for a module that has no file."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, old = name.partition(".")
        loader: Any = self
        return spec_from_loader(name, loader) if package == "panelcred" and old in _MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make an empty module, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        new = _MOVED[module.__name__.removeprefix("panelcred.")]
        sys.modules[module.__name__] = import_module(f"panelcred.{new}")


def register_old_modules() -> None:
    """Make each old name importable, without loading its module yet."""
    sys.meta_path.append(_OldModules())
