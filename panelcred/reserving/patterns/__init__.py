"""Development patterns that stand apart from a triangle, and the earned part of an origin."""
