from panelcred.reserving.chain_ladder.estimator import ChainLadder as ChainLadder
from panelcred.reserving.chain_ladder.estimator import ChainLadderResult as ChainLadderResult
