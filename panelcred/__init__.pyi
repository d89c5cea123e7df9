"""The public names. Each is imported when it is first used; see `core/lazy.py`."""

# ruff: noqa: I001
from panelcred import datasets as datasets, risk as risk
from panelcred.core.comparison import Comparison as Comparison, compare as compare
from panelcred.core.contracts import Estimator as Estimator, Result as Result
from panelcred.core.errors import PanelcredError as PanelcredError
from panelcred.core.storage.provenance import Provenance as Provenance
from panelcred.core.summary import Summary as Summary
from panelcred.credibility.bayes.estimator import BayesianCredibility as BayesianCredibility
from panelcred.credibility.bayes.result import BayesianResult as BayesianResult
from panelcred.credibility.comparison import CredibilityComparison as CredibilityComparison
from panelcred.credibility.experience import ExperienceResult as ExperienceResult
from panelcred.credibility.limited_fluctuation import (
    LimitedFluctuation as LimitedFluctuation,
    LimitedFluctuationResult as LimitedFluctuationResult,
)
from panelcred.credibility.linear.estimators import (
    Buhlmann as Buhlmann,
    BuhlmannStraub as BuhlmannStraub,
    Credibility as Credibility,
    Hachemeister as Hachemeister,
    Jewell as Jewell,
)
from panelcred.credibility.linear.result import CredibilityResult as CredibilityResult
from panelcred.io.tables import read_table as read_table
from panelcred.io.triangles.reader import (
    read_triangle as read_triangle,
    read_triangle_set as read_triangle_set,
)
from panelcred.panel.comparison import PanelRegressionComparison as PanelRegressionComparison
from panelcred.panel.estimator import PanelRegression as PanelRegression
from panelcred.panel.result import PanelRegressionResult as PanelRegressionResult
from panelcred.rating.capping import Cap as Cap
from panelcred.rating.comparison import RatingComparison as RatingComparison
from panelcred.rating.estimator import RatingGLM as RatingGLM
from panelcred.rating.result import RatingResult as RatingResult
from panelcred.rating.tariff.comparison import TariffComparison as TariffComparison
from panelcred.rating.tariff.estimator import FrequencySeverity as FrequencySeverity
from panelcred.rating.tariff.result import Tariff as Tariff
from panelcred.reserving.backtest.estimator import backtest as backtest
from panelcred.reserving.backtest.result import Backtest as Backtest
from panelcred.reserving.base.comparison import ReserveComparison as ReserveComparison
from panelcred.reserving.base.emergence.result import ActualVsExpected as ActualVsExpected
from panelcred.reserving.base.method import ReserveEstimator as ReserveEstimator
from panelcred.reserving.base.result import ReserveResult as ReserveResult
from panelcred.reserving.base.risk.adjustment import RiskAdjustment as RiskAdjustment
from panelcred.reserving.base.risk.distribution import ReserveDistribution as ReserveDistribution
from panelcred.reserving.base.risk.several import reserve_distribution as reserve_distribution
from panelcred.reserving.base.risk.yield_curve import YieldCurve as YieldCurve
from panelcred.reserving.berquist_sherman.estimator import BerquistSherman as BerquistSherman
from panelcred.reserving.berquist_sherman.result import (
    BerquistShermanResult as BerquistShermanResult,
)
from panelcred.reserving.bootstrap.estimator import ODPBootstrap as ODPBootstrap
from panelcred.reserving.bootstrap.result import BootstrapResult as BootstrapResult
from panelcred.reserving.chain_ladder.estimator import (
    ChainLadder as ChainLadder,
    ChainLadderResult as ChainLadderResult,
)
from panelcred.reserving.chain_ladder.exhibit import FactorExhibit as FactorExhibit
from panelcred.reserving.clark.estimator import Clark as Clark
from panelcred.reserving.clark.result import ClarkResult as ClarkResult
from panelcred.reserving.classical.additive import (
    Additive as Additive,
    AdditiveResult as AdditiveResult,
)
from panelcred.reserving.classical.average_cost import (
    AverageCostPerClaim as AverageCostPerClaim,
    AverageCostResult as AverageCostResult,
)
from panelcred.reserving.classical.de_vylder import (
    DeVylder as DeVylder,
    DeVylderResult as DeVylderResult,
)
from panelcred.reserving.classical.grossing_up import (
    GrossingUp as GrossingUp,
    GrossingUpResult as GrossingUpResult,
)
from panelcred.reserving.classical.london import (
    LondonChain as LondonChain,
    LondonChainResult as LondonChainResult,
)
from panelcred.reserving.classical.separation import Separation as Separation
from panelcred.reserving.classical.separation_result import SeparationResult as SeparationResult
from panelcred.reserving.classical.trended import (
    TrendedChainLadder as TrendedChainLadder,
    TrendedResult as TrendedResult,
)
from panelcred.reserving.cluster.claim_simulation import simulate_claims as simulate_claims
from panelcred.reserving.cluster.estimator import PoissonCluster as PoissonCluster
from panelcred.reserving.cluster.result import PoissonClusterResult as PoissonClusterResult
from panelcred.reserving.credible.estimator import (
    CredibleChainLadder as CredibleChainLadder,
    CredibleReserve as CredibleReserve,
)
from panelcred.reserving.credible.result import (
    CredibleChainLadderResult as CredibleChainLadderResult,
    CredibleReserveResult as CredibleReserveResult,
)
from panelcred.reserving.exposure.estimator import (
    Benktander as Benktander,
    BornhuetterFerguson as BornhuetterFerguson,
    CapeCod as CapeCod,
    ExpectedLossRatio as ExpectedLossRatio,
)
from panelcred.reserving.exposure.on_level import on_level_factors as on_level_factors
from panelcred.reserving.exposure.result import ExposureResult as ExposureResult
from panelcred.reserving.glm.estimator import (
    GLMReserve as GLMReserve,
    GLMReserveResult as GLMReserveResult,
)
from panelcred.reserving.inflation.estimator import InflationAdjusted as InflationAdjusted
from panelcred.reserving.inflation.result import InflationAdjustedResult as InflationAdjustedResult
from panelcred.reserving.mack.estimator import Mack as Mack
from panelcred.reserving.mack.result import MackResult as MackResult
from panelcred.reserving.mixed.estimator import MixedReserve as MixedReserve
from panelcred.reserving.mixed.result import MixedReserveResult as MixedReserveResult
from panelcred.reserving.movement.bridge import roll_forward as roll_forward
from panelcred.reserving.movement.result import RollForward as RollForward
from panelcred.reserving.paid_incurred.case_outstanding import (
    CaseOutstanding as CaseOutstanding,
    CaseOutstandingResult as CaseOutstandingResult,
)
from panelcred.reserving.paid_incurred.munich import (
    MunichChainLadder as MunichChainLadder,
    MunichChainLadderResult as MunichChainLadderResult,
)
from panelcred.reserving.paid_incurred.result import PaidIncurredResult as PaidIncurredResult
from panelcred.reserving.patterns.earned import (
    EarnedPart as EarnedPart,
    EarnedPartResult as EarnedPartResult,
)
from panelcred.reserving.patterns.pattern import Pattern as Pattern
from panelcred.reserving.provisions.comparison import LedgerComparison as LedgerComparison
from panelcred.reserving.provisions.equalisation import (
    EqualisationReserve as EqualisationReserve,
    EqualisationResult as EqualisationResult,
)
from panelcred.reserving.provisions.unearned import (
    UnearnedPremium as UnearnedPremium,
    UnearnedPremiumResult as UnearnedPremiumResult,
)
from panelcred.reserving.review.estimator import Review as Review
from panelcred.reserving.review.overrides import Override as Override
from panelcred.reserving.review.result import ReviewResult as ReviewResult
from panelcred.storage.api import load as load, save as save
from panelcred.triangle.arrays import TriangleArrays as TriangleArrays
from panelcred.triangle.triangle import Triangle as Triangle
from panelcred.triangle.triangle_set import TriangleSet as TriangleSet
from panelcred.validation.holdout import holdout_test as holdout_test
from panelcred.validation.holdout_result import HoldoutTest as HoldoutTest
from panelcred.validation.likelihood_ratio import (
    LikelihoodRatioTest as LikelihoodRatioTest,
    likelihood_ratio_test as likelihood_ratio_test,
)

__version__: str
