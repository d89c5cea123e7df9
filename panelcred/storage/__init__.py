"""Saving and loading: what each kind of object puts in a file."""
