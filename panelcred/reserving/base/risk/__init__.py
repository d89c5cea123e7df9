"""Discounting, the distribution of a total reserve, and the risk adjustment."""
