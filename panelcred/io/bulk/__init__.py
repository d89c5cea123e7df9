"""Text as arrays of bytes, so that a million cells need not become a million Python strings."""
