"""Saved credibility models, rating models and tariffs.

A file holds a model's finished tables, and what its predictions need. Loading builds the fit's own
records from that, so a loaded model predicts by the same code. `Partial` stands for the rest.
"""
