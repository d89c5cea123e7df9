from panelcred.mixed.sparse.elimination import Elimination as Elimination
from panelcred.mixed.sparse.factor import Factor as Factor
