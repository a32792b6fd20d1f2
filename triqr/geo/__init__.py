"""Coordinate systems, GIS layers and rasters. The libraries behind them load on first use."""
