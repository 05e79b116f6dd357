"""Vector autoregressions, in numpy: their small dense products are as fast in BLAS as compiled.

A VAR of M variables is  y[t] = x[t] @ coefficients + factor @ shocks[t].  The K regressors x[t] are
y[t-1], ..., y[t-lags], then the constant, then any exogenous series. `coefficients` is K × M, one
equation a column, and `factor` is the lower Cholesky factor of the errors' covariance. Every
function takes leading axes (draws, dates) on these and on the weights, and broadcasts them.
"""
