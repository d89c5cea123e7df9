"""Reserving results and reviews in a file."""
