"""Estimate macroeconomic models whose parameters drift over time."""
