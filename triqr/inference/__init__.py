"""Standard errors, bands and tests."""
