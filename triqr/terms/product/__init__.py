"""The interaction of two terms."""
