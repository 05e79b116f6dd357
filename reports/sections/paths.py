"""Parameters over time: the paths, and the bandwidths compared."""

from dataclasses import replace

import numpy as np
from pandas import DataFrame

from ...jobs.statistics import DATA_SHARE
from ...models.priors import PriorBand
from ..content import Block, Figure, Fold, ReportTable, Section
from ..figures.marks import ORANGE, Line, Panel
from ..figures.plots import by_bandwidth, flags, named_panel, paged, path_panel
from ..movement import departures, movement, probabilities
from ..reported_run import FIXED, ReportedRun
from ..rows import BANDS, bands, centre, described, each, has, local, select
from .constancy import ranked

MOST_DRAWN = 100
"""Beyond so many parameters, only those likeliest to drift are drawn and listed."""
LEADING = 9
"""So many are drawn at the head of the report."""
_MARGIN = 0.25
"""The share of a path's range by which its panel may grow, to take in the prior."""
_DATA_SHARE = (
    "A window holds few periods and meets the whole prior, so a path shows only part of a true change. The "
    "data share says about how much: it is the share of the prior's variance that the window's data remove."
)


def sections(run: ReportedRun) -> list[Section]:
    posterior = run.whole("posterior")
    if posterior.empty:
        return []
    if not run.facts.bayesian and has(posterior, "q50"):
        posterior = posterior.drop(columns=["mean", "q05", "q95"])  # bounds distort these in resamples
    labels = list(local(posterior).dropna(subset=centre(posterior))["bandwidth"].unique())
    if not labels:
        return []
    moved = movement(select(local(posterior), bandwidth=labels[0]))
    tested = select(ranked(run), parameter=moved["parameter"])["parameter"]
    order = list(dict.fromkeys([*tested, *moved["parameter"]]))
    rows = select(posterior, parameter=order[:MOST_DRAWN])
    paths = _paths(run, select(rows, bandwidth=[labels[0], FIXED]), labels[0], moved, order)
    return [paths, _bandwidths(run, rows, labels)] if len(labels) > 1 else [paths]


def _panels(run: ReportedRun, rows: DataFrame) -> dict[str, Panel]:
    priors = run.prior_bands
    return {
        name: _beside_prior(path_panel(run, own, name), own, priors.get(name))
        for name, own in each(rows, "parameter").items()
    }


def _beside_prior(panel: Panel, rows: DataFrame, band: PriorBand | None) -> Panel:
    """With the data's share; and with the prior's band, as far as it falls within the posteriors' range."""
    if not has(local(rows), DATA_SHARE):
        return panel
    share = f"data share {local(rows)[DATA_SHARE].median():.0%}"
    panel = replace(panel, subtitle=", ".join(filter(None, [panel.subtitle, share])))
    low, high = rows["q05"].min(), rows["q95"].max()
    if band is None or np.isinf(band.high) or not low < high:
        return panel
    edges = [Line(None, edge, "prior 68% band", ORANGE, width=0.7) for edge in (band.low, band.high)]
    margin = _MARGIN * (high - low)
    low, high = np.clip(band.low, low - margin, low), np.clip(band.high, high, high + margin)
    return replace(panel, marks=[*edges, *panel.marks], limits=(low - margin / 4, high + margin / 4))


def _paths(run: ReportedRun, rows: DataFrame, bandwidth: str, moved: DataFrame, order: list[str]) -> Section:
    panels = _panels(run, rows)
    about = run.about(bandwidth)
    levels = bands(local(rows))
    everything = Figure("paths", "Parameters over time", list(panels.values()), axes=about)
    blocks: list[Block] = [*paged(everything, 5)]
    picture = replace(everything, columns=4 if len(panels) <= 24 else 6)
    if has(rows, DATA_SHARE):
        blocks.insert(0, _DATA_SHARE)
    if (count := len(moved)) > MOST_DRAWN:
        blocks.insert(
            0, f"These are the {MOST_DRAWN} likeliest to drift of {count:,}; `tvdsge export` has all."
        )
    if not levels or moved["lowest at"].equals(moved["highest at"]):
        return Section("Parameter paths", blocks, picture=picture)
    shown = moved[:MOST_DRAWN].assign(probability=probabilities(run, bandwidth, moved[:MOST_DRAWN]))
    frame = described(run, shown.dropna(axis=1, how="all"))
    title = "Each path's extremes"
    blocks.append(Fold(title, [ReportTable("movement", title, frame, _caption(frame, about, levels))]))
    blocks += _departures(run, rows)
    leading = [panels[name] for name in order[:LEADING]]
    figure = Figure("paths-moving", "The parameters likeliest to drift", leading, columns=3, axes=about)
    return Section("Parameter paths", blocks, lead=[figure] if count > LEADING else [], picture=picture)


def _caption(shown: DataFrame, about: str, levels: list[str]) -> str:
    text = f"{about} The evidence is clear where the {levels[0]} bands at the two dates do not meet"
    if len(levels) > 1:
        text += f", and some where the {levels[1]} bands do not"
    if "probability" in shown:
        text += (
            ". The probability that the parameter is higher at its highest date ignores the windows' overlap"
        )
    return (
        f"{text}. The dates are picked after the fact, from those at which the data have some share. That "
        "overstates the evidence: judge drift by the test of constancy."
    )


def _departures(run: ReportedRun, rows: DataFrame) -> list[Block]:
    if not (levels := bands(select(rows, date=FIXED))):
        return []
    spells = departures(rows, *BANDS[levels[0]])
    if spells.empty:
        return [f"No local {levels[0]} band lies wholly outside the constant-parameter one."]
    title = "Where the local band leaves the constant-parameter band"
    caption = f"Spells of fitted dates in which the two {levels[0]} bands do not meet."
    if run.facts.bayesian:
        caption += (
            " A local fit has less data against the same prior, so it can depart towards the prior "
            "without any drift."
        )
    return [Fold(title, [ReportTable("departures", title, described(run, spells), caption)])]


def _bandwidths(run: ReportedRun, rows: DataFrame, labels: list[str]) -> Section:
    panels = [
        named_panel(run, name, [*by_bandwidth(run, own, centre(rows), Line), flags(run, own)])
        for name, own in each(select(rows, bandwidth=labels), "parameter").items()
    ]
    blocks: list[Block] = [
        "A narrow window follows change faster, but is noisier"
        f"{' and lies nearer the prior' if run.facts.bayesian else ''}. "
        f"The other sections use the first bandwidth, {labels[0]}.",
        *paged(Figure("bandwidths", "Parameter paths at each bandwidth", panels), 5),
    ]
    for label in labels[1:]:
        own = list(_panels(run, select(rows, bandwidth=[label, FIXED])).values())
        figure = Figure(f"paths-at-{label}", "Parameters over time", own, axes=run.about(label))
        blocks.append(Fold(f"Paths with bands at {label}", paged(figure, 5)))
    return Section("Bandwidths", blocks)
