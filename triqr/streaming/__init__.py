"""Fit models to Dask collections. The workers make the passes; the client sees a few rows."""
