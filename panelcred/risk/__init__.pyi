"""The public names. Each is imported when it is first used; see `core/lazy.py`."""

# ruff: noqa: I001
from panelcred.risk.aggregate.approximation_table import ApproximationTable as ApproximationTable
from panelcred.risk.aggregate.approximations import Approximation as Approximation
from panelcred.risk.aggregate.claim_numbers import MixedPoisson as MixedPoisson
from panelcred.risk.aggregate.compound import (
    Compound as Compound,
    independent_sum as independent_sum,
)
from panelcred.risk.aggregate.total import Total as Total
from panelcred.risk.bonus_malus.chain import BonusMalusChain as BonusMalusChain
from panelcred.risk.bonus_malus.scale import BonusMalus as BonusMalus
from panelcred.risk.cover import (
    Cover as Cover,
    Deductible as Deductible,
    ExcessOfLoss as ExcessOfLoss,
    Inflation as Inflation,
    Limit as Limit,
    QuotaShare as QuotaShare,
)
from panelcred.risk.decision.game import Game as Game
from panelcred.risk.decision.problem import Choice as Choice, DecisionProblem as DecisionProblem
from panelcred.risk.fitting.counts.estimator import CountFit as CountFit
from panelcred.risk.fitting.counts.result import CountResult as CountResult
from panelcred.risk.fitting.result import (
    DistributionComparison as DistributionComparison,
    DistributionResult as DistributionResult,
)
from panelcred.risk.fitting.severity.estimator import SeverityFit as SeverityFit
from panelcred.risk.fitting.severity.result import SeverityResult as SeverityResult
from panelcred.risk.loss.base import Loss as Loss
from panelcred.risk.loss.conversion import discrete as discrete, mixture as mixture
from panelcred.risk.loss.distributions import (
    burr as burr,
    exponential as exponential,
    gamma as gamma,
    generalised_pareto as generalised_pareto,
    lognormal as lognormal,
    negative_binomial as negative_binomial,
    pareto as pareto,
    single_pareto as single_pareto,
    weibull as weibull,
)
from panelcred.risk.ruin.adjustment import adjustment_coefficient as adjustment_coefficient
from panelcred.risk.ruin.paths import SurplusPaths as SurplusPaths
from panelcred.risk.ruin.retention import Retention as Retention
from panelcred.risk.ruin.surplus import SurplusProcess as SurplusProcess
