from panelcred.reserving.exposure.estimator import Benktander as Benktander
from panelcred.reserving.exposure.estimator import BornhuetterFerguson as BornhuetterFerguson
from panelcred.reserving.exposure.estimator import CapeCod as CapeCod
from panelcred.reserving.exposure.estimator import ExpectedLossRatio as ExpectedLossRatio
from panelcred.reserving.exposure.result import ExposureResult as ExposureResult
