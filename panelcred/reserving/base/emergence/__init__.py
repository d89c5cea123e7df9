"""What a fit expects to emerge by a later valuation, and what then did."""
