from panelcred.reserving.credible.estimator import CredibleChainLadder as CredibleChainLadder
from panelcred.reserving.credible.estimator import CredibleReserve as CredibleReserve
from panelcred.reserving.credible.result import (
    CredibleChainLadderResult as CredibleChainLadderResult,
)
from panelcred.reserving.credible.result import CredibleReserveResult as CredibleReserveResult
