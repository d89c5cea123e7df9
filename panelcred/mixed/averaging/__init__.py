"""Averages over the variances of a mixed model, under its restricted likelihood."""
