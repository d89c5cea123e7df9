"""Intervals and premiums that allow for the error in the estimated variances."""
