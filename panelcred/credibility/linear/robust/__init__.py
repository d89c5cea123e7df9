"""Premiums that survive a large claim."""
