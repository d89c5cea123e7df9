"""Reserves from paid and incurred together, by a mixed model of the whole triangle."""
