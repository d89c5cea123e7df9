"""The movement of a reserve from one valuation to the next."""
