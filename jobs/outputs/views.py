"""Tables that are arithmetic on a method's own: shock sizes and shock groups."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import pandas as pd

from ..columns import Tables
from ..config.schema import ResultsTable
from ..statistics import DATA_SHARE, STATISTICS


def with_views(tables: Tables, results: ResultsTable) -> Tables:
    found = dict(tables)

    def view(name: str, of: str, change: Callable[[pd.DataFrame], pd.DataFrame]) -> None:
        if make := found.get(of):
            found[name] = lambda: change(make())

    view("posterior", "posterior", _data_share_last)
    for name in ("irf", "changes"):
        view(name, name, partial(resized, sizes=results.sizes))
    view("irf", "irf", lambda frame: frame.assign(cumulated=frame["variable"].isin(results.cumulate)))
    if results.groups:
        view(
            "variance_groups",
            "variance",
            lambda frame: grouped(frame, results.groups).rename(columns={"shock": "group"}),
        )
    return found


def _data_share_last(frame: pd.DataFrame) -> pd.DataFrame:
    """The columns of the first release keep their places."""
    return frame.reindex(columns=[*frame.columns.drop(DATA_SHARE, errors="ignore"), DATA_SHARE])


def resized(frame: pd.DataFrame, sizes: Mapping[str, float]) -> pd.DataFrame:
    """Responses are linear, so those to a unit shock give those to any positive size."""
    for shock, size in sizes.items():
        rows = (frame["shock"] == shock) & (frame["size"] == "unit")
        frame.loc[rows, "size"] = f"{size:g}"
        frame.loc[rows, frame.columns.intersection(STATISTICS)] *= size
    return frame


def grouped(frame: pd.DataFrame, groups: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """Means summed within groups of `shock`. A shock in no group stands alone."""
    homes = {shock: group for group, members in groups.items() for shock in members}
    frame = frame.assign(
        shock=frame["shock"].map({shock: homes.get(shock, shock) for shock in frame["shock"].unique()})
    )
    keys = [column for column in frame if column not in ("mode", "mean")]
    sums = frame.groupby(keys, sort=False, dropna=False, as_index=False).sum(min_count=1)
    return sums[list(frame.columns)]
