"""How far each path moves, and where it leaves the constant fit."""

from itertools import groupby
from operator import itemgetter

import numpy as np
from pandas import DataFrame

from ..jobs.statistics import DATA_SHARE, probability_higher
from .reported_run import FIXED, ReportedRun
from .rows import BANDS, bands, centre, doubtful, each, has, local, select

CLEAR, SOME, NONE = "clear", "some", "none"
_LEAST_SHARE = 0.25
"""A date with a smaller data share is passed over, if another has twice its own."""


def movement(rows: DataFrame) -> DataFrame:
    """For each parameter of one bandwidth's rows: its extremes, the most surely different first.

    `evidence` is clear if the widest bands at those two dates do not meet, and some if narrower ones
    do not. The constant fit has no say: it weighs the prior less, so it can differ from a flat path.
    """
    line = centre(rows)
    rows = rows.assign(converged=~doubtful(rows)).dropna(subset=line)
    if has(rows, DATA_SHARE):
        best = rows.groupby("parameter")[DATA_SHARE].transform("max")
        rows = rows[~(rows[DATA_SHARE] < best.clip(upper=2 * _LEAST_SHARE) / 2)]
    paths = rows.groupby("parameter", sort=False)[line]
    low, high = (rows.loc[places].set_index("parameter") for places in (paths.idxmin(), paths.idxmax()))
    found = DataFrame(
        {"lowest": low[line], "lowest at": low["date"], "highest": high[line], "highest at": high["date"]}
    )
    found["evidence"] = NONE
    spread = low[line].abs() + high[line].abs()
    for verdict, level in reversed(list(zip((CLEAR, SOME), bands(rows), strict=False))):
        under, over = BANDS[level]
        found.loc[high[under] > low[over], "evidence"] = verdict
        spread = low[over] - low[line] + high[line] - high[under]
    found["converged"] = low["converged"] & high["converged"]
    scores = ((high[line] - low[line]) / spread.abs()).fillna(0)
    return found.iloc[(-scores).argsort(kind="stable")].reset_index()


def probabilities(run: ReportedRun, bandwidth: str, moved: DataFrame) -> list[float]:
    """That each parameter is higher at its highest date than at its lowest; nan without draws."""
    found = []
    for name, *dates in moved[["parameter", "lowest at", "highest at"]].to_numpy():
        low, high = (run.draws(bandwidth, date).get(name) for date in dates)
        if low is None or high is None:
            found.append(np.nan)
        else:
            found.append(probability_higher(low.reshape(1, -1), high.reshape(1, -1))[0])
    return found


def departures(rows: DataFrame, low: str, high: str) -> DataFrame:
    """Spells of fitted dates in which a parameter's band lies wholly outside the constant fit's."""
    rows = rows.assign(converged=~doubtful(rows))
    fixed = select(rows, date=FIXED).set_index("parameter")
    spells = []
    for name, own in each(select(local(rows), parameter=fixed.index), "parameter").items():
        constant = fixed.loc[name]
        sides = np.select([own[low] > constant[high], own[high] < constant[low]], ["above", "below"], "")
        for side, spell in groupby(zip(sides, own["date"], own["converged"], strict=True), itemgetter(0)):
            _, dates, converged = zip(*spell, strict=True)
            if side:
                spells.append(
                    (name, str(side), dates[0], dates[-1], all(converged) and constant["converged"])
                )
    return DataFrame(spells, columns=["parameter", "side", "from", "to", "converged"])
