"""A quasi-Poisson model in which each group has a Gaussian field over the same points."""
