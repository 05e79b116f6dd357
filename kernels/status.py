"""What a kernel says of one parameter vector. The numbers are stored in runs: only append."""

SOLVED = 0
OUT_OF_BOUNDS = 1
INDETERMINATE = 2
NO_STABLE_SOLUTION = 3
RANK_FAILURE = 4
NO_STEADY_STATE = 5
NOT_FINITE = 6
INVALID_COVARIANCE = 7
NONSTATIONARY = 8
SINGULAR_FORECAST = 9

NAMES = (
    "solved",
    "out_of_bounds",
    "indeterminate",
    "no_stable_solution",
    "rank_failure",
    "no_steady_state",
    "not_finite",
    "invalid_covariance",
    "nonstationary",
    "singular_forecast",
)
