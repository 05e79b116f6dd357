"""Dynare files to matrices and priors; data files to observables."""
