"""Dynare files to models."""
