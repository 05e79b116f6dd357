"""Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017), in numpy."""

from math import ceil

import numpy as np
from scipy.special import boxcox, softmax

from ..compile.jit import Floats

GREATEST_SHAPE = 0.7
"""Beyond it the weights' tail is too heavy for an estimate to be trusted."""
_GRID = 40
_PRIOR_DRAWS = 10
"""The shape is drawn towards a half, as by so many observations."""
_LEAST_TAIL = 5


def fit_pareto(excesses: Floats) -> tuple[float, float]:
    """The shape and the scale of a generalised Pareto, from sorted values (Zhang and Stephens 2009)."""
    n = len(excesses)
    steps = 1 - np.sqrt(_GRID / (np.arange(_GRID) + 0.5))
    ratios = 1 / excesses[-1] + steps / (3 * excesses[(n + 2) // 4 - 1])  # minus the shape over the scale
    shapes = np.log1p(-np.outer(ratios, excesses)).mean(axis=1)
    ratio = softmax(n * (np.log(-ratios / shapes) - shapes - 1)) @ ratios
    shape = np.log1p(-ratio * excesses).mean()
    return (n * shape + _PRIOR_DRAWS / 2) / (n + _PRIOR_DRAWS), -shape / ratio


def smoothed_weights(logs: Floats) -> tuple[Floats, float]:
    """Weights that sum to one, with the largest replaced by a fitted Pareto's quantiles; and its shape."""
    weights, order = np.exp(logs - logs.max()), np.argsort(logs)
    count = ceil(min(len(logs) / 5, 3 * len(logs) ** 0.5))
    threshold = weights[order[max(-count - 1, -len(logs))]]
    tail = order[weights[order] > threshold]
    shape = 0.0 if threshold == 1 else np.inf
    if len(tail) >= _LEAST_TAIL:
        shape, scale = fit_pareto(weights[tail] - threshold)
        survivals = 1 - (np.arange(len(tail)) + 0.5) / len(tail)
        weights[tail] = np.minimum(threshold + scale * boxcox(1 / survivals, shape), 1.0)
    return weights / weights.sum(), shape
