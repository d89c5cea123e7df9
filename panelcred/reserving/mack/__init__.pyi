from panelcred.reserving.mack.estimator import Mack as Mack
from panelcred.reserving.mack.result import MackResult as MackResult
