"""Premiums that follow a changing risk."""
