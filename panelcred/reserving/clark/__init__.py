"""Clark's growth-curve reserves: the likelihood, its errors, and the estimator."""
