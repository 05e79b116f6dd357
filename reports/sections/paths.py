"""Parameters over time."""

from ..content import Figure, Section
from ..plots import paged, path_panel
from ..source import FIXED, Source


def sections(source: Source) -> list[Section]:
    posterior = source.whole("posterior")
    if posterior.empty or (posterior["date"] == FIXED).all():
        return []
    first = posterior.loc[posterior["date"] != FIXED, "bandwidth"].iloc[0]
    rows = posterior[posterior["bandwidth"].isin([first, FIXED])]
    panels = [path_panel(source, own, name) for name, own in rows.groupby("parameter", sort=False)][:60]
    figure = Figure("paths", "Parameters over time", panels)
    return [Section("Parameter paths", paged(figure), picture=figure)]
