"""Generalised linear mixed models by maximum likelihood: arrays in, a `GeneralisedFit` out.

The model is link(μ) = offset + Xβ + Σ z'b, with an independent normal b for each level of each
`Grouping`. Without groupings it is a GLM, which gives the negative binomial its plain fit.

The response y is per unit of weight:

- Poisson and negative binomial: y × weight is a count with mean m = weight × μ. So the weight is
  an exposure, the same as an offset of log(weight). The negative binomial's variance is m + m²/θ.
- Binomial: y is the share of successes, and the weight is the number of trials.
- Gamma, Tweedie (powers from 1 to 2) and normal: the weight divides the dispersion.

The link is the logit for the binomial, the identity for the normal, and otherwise the logarithm.

Examples
--------
>>> import numpy as np
>>> from panelcred.glm.families import Family
>>> from panelcred.mixed.generalised import Grouping, fit_generalised
>>> y, codes = np.array([0.0, 1, 0, 4, 7, 5, 2, 1, 2]), np.repeat([0, 1, 2], 3)
>>> family = Family("poisson", "log", 1.0)
>>> fit = fit_generalised(y, np.ones((9, 1)), [Grouping(codes, 3)], family, nodes=25)
>>> fit.converged, fit.singular, fit.n_params
(True, False, 2)

The posterior means of the three levels, and of a new one:

>>> fit.predict(np.ones((4, 1)), [Grouping(np.array([0, 1, 2, -1]), 3)]).round(2)
array([0.7 , 4.94, 1.69, 2.6 ])
"""

from panelcred.core import lazy

__getattr__, __dir__, __all__ = lazy.public_names(__name__, is_internal=True)
