"""The file format of `save` and `load`, as docs/data/format.md describes it."""
