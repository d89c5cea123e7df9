from panelcred.reserving.glm.estimator import GLMReserve as GLMReserve
from panelcred.reserving.glm.estimator import GLMReserveResult as GLMReserveResult
