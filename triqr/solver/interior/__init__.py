"""The Frisch-Newton interior point method."""
