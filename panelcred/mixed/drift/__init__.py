"""Levels that take random walks: a Kalman filter over all groups at once."""
