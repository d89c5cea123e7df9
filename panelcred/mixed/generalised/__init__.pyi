from panelcred.mixed.generalised.design import Grouping as Grouping
from panelcred.mixed.generalised.fitting import fit_generalised as fit_generalised
from panelcred.mixed.generalised.record import GeneralisedFit as GeneralisedFit
