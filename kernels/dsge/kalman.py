"""The general Kalman filter: gaps in the data, any starting covariance, drifting variances."""

import math

import numpy as np

from ..compile.jit import Floats, compact_kernel
from ..compile.vectors import (
    LANES,
    Mask,
    View,
    anywhere,
    corner,
    draws_in,
    fma,
    larger,
    load,
    log,
    splat,
    store,
    uniform,
    view,
    where,
)
from ..linalg.dense import copy, mirror
from .statespace import StateSpace, predict_covariance, set_innovation

LOG_TWO_PI = math.log(2 * math.pi)
SINGULAR_SHARE = 1e-12
"""A series is a combination of the others if they leave it less than this share of its variance."""


@compact_kernel
def general_filter(
    space: StateSpace,
    going: Mask,
    y: Floats,
    errors: View,
    noise: View,
    scales: Floats,
    state: View,
    out: View,
) -> Mask:
    """Each period's log density into `out`; False where a forecast covariance is singular.

    `errors` are the data's deviations, and `y` has nan at their gaps.
    `space.joint` holds the first period's joint covariance, and is overwritten. Each observed series
    in turn conditions the joint mean and covariance, and the block of s is then the filtered one.
    `state` is the mean before the first period. The last filtered mean is left there, and its covariance in
    `space.covariance`.
    """
    m, ns = space.series, space.states
    size, ps = space.dynamics.shape
    pm, step = size - ps, LANES // draws_in(out)
    joint, zero = view(space.joint), uniform(out, 0.0)
    mean, floor = corner(space.scratch, 3 * size, 0), corner(space.scratch, 3 * size + 1, 0)
    for t in range(len(y)):
        if t > 0:
            if len(scales):
                set_innovation(space, noise, scales, t)
            predict_covariance(space)
        for column in range(0, size, step):
            predicted = splat(0.0)
            for i in range(ns):
                predicted = fma(state[0, i], load(space.dynamics_t, i, column), predicted)
            store(mean, 0, column, predicted)
        for j in range(m):
            floor[0, j] = larger(SINGULAR_SHARE * joint[j, j], 0.0)
        density = zero
        for j in range(m):
            if np.isnan(y[t, j]):
                continue
            variance, error = joint[j, j], errors[t, j] - mean[0, j]
            going &= variance > floor[0, j]
            inverse = 1.0 / variance
            density -= 0.5 * (LOG_TWO_PI + log(variance) + error * error * inverse)
            # The rows of the later series, and the lower triangle of the block of s.
            for column in range(j - j % step, size, step):
                row = load(joint, j, column)
                store(mean, 0, column, fma(error * inverse, row, load(mean, 0, column)))
                gain = -inverse * row
                for i in range(j + 1, min(m, column + step)):
                    store(joint, i, column, fma(joint[j, i], gain, load(joint, i, column)))
                for i in range(column, pm + ns if column >= pm else 0):
                    store(joint, i, column, fma(joint[j, i], gain, load(joint, i, column)))
        if not anywhere(going):
            break
        out[0, t] = where(going, density, out[0, t])
        copy(space.covariance, corner(joint, pm, pm), ns, ps)
        mirror(space.covariance, ns)
        for i in range(ns):
            state[0, i] = mean[0, pm + i]
    return going
