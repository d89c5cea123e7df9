"""Reports as HTML: a block for a notebook, or a whole page."""
