"""The edge of the region where a model solves, which a search sees only as points with no likelihood.

A search that runs into it, as at the bound of determinacy, would stall there, far below the peak. So it
measures the wall and goes along it, by the method of feasible directions of Zoutendijk (1960).
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...kernels.compile.jit import Floats

_NEAREST, _FARTHEST = 1e-6, 1.0
"""The distances at which a wall is looked for, in coordinates where a step of one is large."""
_BISECTIONS = 8
"""Of the log distance, which they give to 3%."""
_INWARD = 0.3
"""The most that leaning away from the wall may add to a step, and take from its gain, as a share."""


def wall_normal(solves: Callable[[Floats], NDArray[np.bool_]], x: Floats) -> Floats:
    """n, such that x + step solves while n @ step < 1: one over the distance along each axis."""
    axes = np.vstack([np.eye(len(x)), -np.eye(len(x))])
    axes = axes[~solves(x + _FARTHEST * axes)]
    near, far = np.full(len(axes), _NEAREST), np.full(len(axes), _FARTHEST)
    for _ in range(_BISECTIONS if len(axes) else 0):
        middle = np.sqrt(near * far)
        inside = solves(x + middle[:, None] * axes)
        near, far = np.where(inside, middle, near), np.where(inside, far, middle)
    return np.asarray(1 / np.sqrt(near * far) @ axes)


def along_wall(normal: Floats, gradient: Floats, curvature: Floats) -> Floats:
    """Newton's step, if it leads away from the wall; or else the best one beside it, leaning inwards."""
    step, inward = np.linalg.solve(curvature, np.column_stack([gradient, -normal])).T
    if not normal @ step > 0:
        return np.asarray(step)
    outward = -normal @ inward
    tangent = step + inward * (normal @ step) / outward
    gain = max(gradient @ tangent, 0.0)
    return np.asarray(tangent + _INWARD * inward * min(gain / (normal @ step), np.sqrt(gain / outward)))
