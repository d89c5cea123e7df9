"""Credibility and reserving for actuaries, built on mixed models."""

from panelcred import _moved, datasets, risk
from panelcred.core.comparison import Comparison, compare
from panelcred.core.contracts import Estimator, Result
from panelcred.core.errors import PanelcredError
from panelcred.core.summary import Summary
from panelcred.credibility.bayes.estimator import BayesianCredibility
from panelcred.credibility.bayes.result import BayesianResult
from panelcred.credibility.comparison import CredibilityComparison
from panelcred.credibility.experience import ExperienceResult
from panelcred.credibility.limited_fluctuation import LimitedFluctuation, LimitedFluctuationResult
from panelcred.credibility.linear.estimators import (
    Buhlmann,
    BuhlmannStraub,
    Credibility,
    Hachemeister,
    Jewell,
)
from panelcred.credibility.linear.result import CredibilityResult
from panelcred.io.tables import read_table
from panelcred.io.triangles.reader import read_triangle, read_triangle_set
from panelcred.panel.comparison import PanelRegressionComparison
from panelcred.panel.estimator import PanelRegression
from panelcred.panel.result import PanelRegressionResult
from panelcred.rating.capping import Cap
from panelcred.rating.comparison import RatingComparison
from panelcred.rating.estimator import RatingGLM
from panelcred.rating.result import RatingResult
from panelcred.rating.tariff.comparison import TariffComparison
from panelcred.rating.tariff.estimator import FrequencySeverity
from panelcred.rating.tariff.result import Tariff
from panelcred.reserving.backtest.estimator import backtest
from panelcred.reserving.backtest.result import Backtest
from panelcred.reserving.base.comparison import ReserveComparison
from panelcred.reserving.base.emergence.result import ActualVsExpected
from panelcred.reserving.base.method import ReserveEstimator
from panelcred.reserving.base.result import ReserveResult
from panelcred.reserving.base.risk.adjustment import RiskAdjustment
from panelcred.reserving.base.risk.distribution import ReserveDistribution
from panelcred.reserving.base.risk.several import reserve_distribution
from panelcred.reserving.base.risk.yield_curve import YieldCurve
from panelcred.reserving.berquist_sherman.estimator import BerquistSherman
from panelcred.reserving.berquist_sherman.result import BerquistShermanResult
from panelcred.reserving.bootstrap.estimator import ODPBootstrap
from panelcred.reserving.bootstrap.result import BootstrapResult
from panelcred.reserving.chain_ladder.estimator import ChainLadder, ChainLadderResult
from panelcred.reserving.chain_ladder.exhibit import FactorExhibit
from panelcred.reserving.clark.estimator import Clark
from panelcred.reserving.clark.result import ClarkResult
from panelcred.reserving.classical.additive import Additive, AdditiveResult
from panelcred.reserving.classical.average_cost import AverageCostPerClaim, AverageCostResult
from panelcred.reserving.classical.de_vylder import DeVylder, DeVylderResult
from panelcred.reserving.classical.grossing_up import GrossingUp, GrossingUpResult
from panelcred.reserving.classical.london import LondonChain, LondonChainResult
from panelcred.reserving.classical.separation import Separation
from panelcred.reserving.classical.separation_result import SeparationResult
from panelcred.reserving.classical.trended import TrendedChainLadder, TrendedResult
from panelcred.reserving.cluster.claim_simulation import simulate_claims
from panelcred.reserving.cluster.estimator import PoissonCluster
from panelcred.reserving.cluster.result import PoissonClusterResult
from panelcred.reserving.credible.estimator import CredibleChainLadder, CredibleReserve
from panelcred.reserving.credible.result import CredibleChainLadderResult, CredibleReserveResult
from panelcred.reserving.exposure.estimator import (
    Benktander,
    BornhuetterFerguson,
    CapeCod,
    ExpectedLossRatio,
)
from panelcred.reserving.exposure.on_level import on_level_factors
from panelcred.reserving.exposure.result import ExposureResult
from panelcred.reserving.glm.estimator import GLMReserve, GLMReserveResult
from panelcred.reserving.inflation.estimator import InflationAdjusted
from panelcred.reserving.inflation.result import InflationAdjustedResult
from panelcred.reserving.mack.estimator import Mack, MackResult
from panelcred.reserving.mixed.estimator import MixedReserve
from panelcred.reserving.mixed.result import MixedReserveResult
from panelcred.reserving.movement.bridge import roll_forward
from panelcred.reserving.movement.result import RollForward
from panelcred.reserving.paid_incurred.case_outstanding import (
    CaseOutstanding,
    CaseOutstandingResult,
)
from panelcred.reserving.paid_incurred.munich import MunichChainLadder, MunichResult
from panelcred.reserving.patterns.earned import EarnedPart, EarnedPartResult
from panelcred.reserving.patterns.pattern import Pattern
from panelcred.reserving.provisions.comparison import LedgerComparison
from panelcred.reserving.provisions.equalisation import EqualisationReserve, EqualisationResult
from panelcred.reserving.provisions.unearned import UnearnedPremium, UnearnedPremiumResult
from panelcred.reserving.review.estimator import Review
from panelcred.reserving.review.overrides import Override
from panelcred.reserving.review.result import ReviewResult
from panelcred.triangle.arrays import TriangleArrays
from panelcred.triangle.triangle import Triangle
from panelcred.triangle.triangle_set import TriangleSet
from panelcred.validation.holdout import holdout_test
from panelcred.validation.holdout_result import HoldoutTest
from panelcred.validation.likelihood_ratio import (
    LikelihoodRatioTest,
    likelihood_ratio_test,
)

_moved.register_old_modules()

__version__ = "0.1.0"

__all__ = [
    "ActualVsExpected",
    "Additive",
    "AdditiveResult",
    "AverageCostPerClaim",
    "AverageCostResult",
    "Backtest",
    "BayesianCredibility",
    "BayesianResult",
    "Benktander",
    "BerquistSherman",
    "BerquistShermanResult",
    "BootstrapResult",
    "BornhuetterFerguson",
    "Buhlmann",
    "BuhlmannStraub",
    "Cap",
    "CapeCod",
    "CaseOutstanding",
    "CaseOutstandingResult",
    "ChainLadder",
    "ChainLadderResult",
    "Clark",
    "ClarkResult",
    "Comparison",
    "Credibility",
    "CredibilityComparison",
    "CredibilityResult",
    "CredibleChainLadder",
    "CredibleChainLadderResult",
    "CredibleReserve",
    "CredibleReserveResult",
    "DeVylder",
    "DeVylderResult",
    "EarnedPart",
    "EarnedPartResult",
    "EqualisationReserve",
    "EqualisationResult",
    "Estimator",
    "ExpectedLossRatio",
    "ExperienceResult",
    "ExposureResult",
    "FactorExhibit",
    "FrequencySeverity",
    "GLMReserve",
    "GLMReserveResult",
    "GrossingUp",
    "GrossingUpResult",
    "Hachemeister",
    "HoldoutTest",
    "InflationAdjusted",
    "InflationAdjustedResult",
    "Jewell",
    "LedgerComparison",
    "LikelihoodRatioTest",
    "LimitedFluctuation",
    "LimitedFluctuationResult",
    "LondonChain",
    "LondonChainResult",
    "Mack",
    "MackResult",
    "MixedReserve",
    "MixedReserveResult",
    "MunichChainLadder",
    "MunichResult",
    "ODPBootstrap",
    "Override",
    "PanelRegression",
    "PanelRegressionComparison",
    "PanelRegressionResult",
    "PanelcredError",
    "Pattern",
    "PoissonCluster",
    "PoissonClusterResult",
    "RatingComparison",
    "RatingGLM",
    "RatingResult",
    "ReserveComparison",
    "ReserveDistribution",
    "ReserveEstimator",
    "ReserveResult",
    "Result",
    "Review",
    "ReviewResult",
    "RiskAdjustment",
    "RollForward",
    "Separation",
    "SeparationResult",
    "Summary",
    "Tariff",
    "TariffComparison",
    "TrendedChainLadder",
    "TrendedResult",
    "Triangle",
    "TriangleArrays",
    "TriangleSet",
    "UnearnedPremium",
    "UnearnedPremiumResult",
    "YieldCurve",
    "backtest",
    "compare",
    "datasets",
    "holdout_test",
    "likelihood_ratio_test",
    "on_level_factors",
    "read_table",
    "read_triangle",
    "read_triangle_set",
    "reserve_distribution",
    "risk",
    "roll_forward",
    "simulate_claims",
]
