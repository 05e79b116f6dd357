"""Summaries of equally weighted draws."""

from collections.abc import Mapping

import numpy as np

from ..kernels.compile.jit import Floats, Ints

LEVELS = {"q05": 0.05, "q16": 0.16, "q50": 0.5, "q84": 0.84, "q95": 0.95}
PROBABILITIES = np.array(list(LEVELS.values()))
STATISTICS = ("mean", "sd", *LEVELS)
DATA_SHARE = "data_share"


def evenly_spaced(count: int, available: int) -> Ints:
    """`count` places among so many, from the first. Some repeat if there are too few."""
    return np.arange(count) * available // count


def thinned(draws: Floats, count: int) -> Floats:
    """At most `count` rows, from the middles of equal parts of all chains of (chain, draw, parameter)."""
    rows = draws.reshape(-1, draws.shape[-1])
    return rows[evenly_spaced(2 * min(count, len(rows)), len(rows))[1::2]]


def summarise(values: Floats) -> Floats:
    """(..., STATISTICS) of (..., draw). A single draw has only a mean."""
    count = values.shape[-1]
    found = np.full((*values.shape[:-1], len(STATISTICS)), np.nan)
    if count:
        found[..., 0] = values.mean(axis=-1, dtype=np.float64)
    if count > 1:
        ordered = np.sort(values)
        below, fraction = np.divmod(PROBABILITIES * (count - 1), 1)
        low, high = ordered[..., below.astype(int)], ordered[..., below.astype(int) + 1]
        found[..., 1] = (ordered - ordered[..., count // 2, None]).std(axis=-1, ddof=1)
        found[..., 2:] = low + fraction * (high - low)
    return found


def data_share(rows: Mapping[str, object], priors: Floats) -> dict[str, object]:
    """The column of that name: one less the squared ratio of the 68% band's width to the prior's.

    In a Gaussian model it is the share of a true change that the estimate would show. `priors` has a
    `PriorBand` for each row. A scale's posterior widens as it rises, and far up a fat tail is wider than the
    prior, however much the data say. So there the prior's band is scaled up to reach the median.
    """
    (low, high, scale), (q16, q50, q84) = priors.T, (np.asarray(rows[name]) for name in ("q16", "q50", "q84"))
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = (high - low) * np.where(scale > 0, np.maximum(q50 / high, 1.0), 1.0)
        return {DATA_SHARE: np.maximum(1 - ((q84 - q16) / widths) ** 2, 0.0)}


def probability_higher(before: Floats, after: Floats) -> Floats:
    """For each row of (quantity, draw): the share of pairs in which `after` is higher. Ties count half."""
    ranks = [
        first.searchsorted(second, "left").sum() + first.searchsorted(second, "right").sum()
        for first, second in zip(np.sort(before), np.sort(after), strict=True)
    ]
    return np.array(ranks) / (2 * before.shape[1] * after.shape[1])
