"""The constant-parameter fit, its marginal likelihood, and priors against posteriors."""

from itertools import count

import numpy as np
from pandas import DataFrame

from ...jobs.statistics import DATA_SHARE
from ..content import Block, Figure, ReportTable, Section
from ..figures.densities import density_panel
from ..figures.marks import INK, colour
from ..figures.plots import paged
from ..reported_run import FIXED, ReportedRun
from ..rows import PERCENTILES, described, each, first, flag, has, local, select

MOST_ROWS = 200
_METHODS = {"laplace": "Laplace", "harmonic-mean": "Modified harmonic mean", "bridge": "Bridge sampling"}


def sections(run: ReportedRun) -> list[Section]:
    posterior = run.whole("posterior")
    if posterior.empty:
        return []
    # Where variances drift, each bandwidth has constant parameters too. They have a section of their own.
    fixed = first(select(posterior, date=FIXED), "bandwidth", 1)
    found = []
    if has(fixed, "mode") or has(fixed, "mean"):
        title = "All parameters" if "regimes" in run.makers else "Constant parameters"
        found.append(Section(title, [_estimates(run, fixed), *_evidence(run)]))
    if figure := _priors(run, posterior):
        found.append(Section("Prior and posterior", paged(figure, 5), picture=figure))
    return found


def _estimates(run: ReportedRun, fixed: DataFrame) -> ReportTable:
    frame = fixed.filter(["parameter", "mode", "mean", "sd", *PERCENTILES, DATA_SHARE, "converged"])[
        :MOST_ROWS
    ]
    if run.fits:
        priors = DataFrame({"prior mean": run.prior.mean, "prior sd": run.prior.sd}, run.fits[0].names)
        frame = frame[["parameter"]].join(priors, "parameter").join(frame.drop(columns="parameter"))
    frame = frame.rename(columns=PERCENTILES | {DATA_SHARE: "data share"}).dropna(axis=1, how="all")
    caption = f"The first {MOST_ROWS} of {len(fixed):,}." if len(fixed) > MOST_ROWS else ""
    if (bandwidth := fixed["bandwidth"].iloc[0]) != FIXED:
        caption = f"{caption} {run.about(bandwidth)}".strip()
    return ReportTable("constant", "Estimates on the whole sample", described(run, frame), caption)


def _evidence(run: ReportedRun) -> list[Block]:
    rows = run.table("marginal_likelihood")
    if rows.empty:
        return []
    frame = rows.drop(columns=["doubtful", "normalise"], errors="ignore").replace({"method": _METHODS})
    if rows["doubtful"].any():
        causes = np.where(
            rows["method"] == "laplace",
            "the mode is on a bound, or a direction is flat",
            "too few effective draws",
        )
        frame["unreliable"] = np.where(rows["doubtful"], causes, "")
    frame = frame.rename(columns={"log_marginal": "log marginal likelihood", "error": "Monte Carlo error"})
    caption = (
        "As in Dynare, the prior is not rescaled for its bounds or for the region without a solution. "
        "A local kernel is no likelihood, so local fits have none."
    )
    return [ReportTable("marginal-likelihood", "Marginal likelihood", frame, caption)]


def _priors(run: ReportedRun, posterior: DataFrame) -> Figure | None:
    """The constant fit, and the first bandwidth's first and last."""
    fits = posterior.drop_duplicates(["bandwidth", "date"]).dropna(subset="mean")
    path = first(local(fits), "bandwidth", 1).index
    shown = fits[(fits["date"] == FIXED) | fits.index.isin([*path[:1], *path[-1:]])]
    whole = "posterior" if "regimes" in run.makers else "constant"
    samples = {}
    shades = map(colour, count())
    for (bandwidth, date), row in each(shown, ["bandwidth", "date"]).items():
        if draws := run.draws(bandwidth, date):
            label, shade = (whole, INK) if date == FIXED else (date, next(shades))
            samples[label + flag(row)] = shade, draws
    if not samples:
        return None
    panels = []
    for j, name in enumerate(run.fits[0].names):
        own = {label: (shade, draws[name]) for label, (shade, draws) in samples.items()}
        panels.append(density_panel(run, name, run.prior, j, own))
    caption = "Where a posterior looks like its prior, the data say little about that parameter."
    return Figure("priors", "Prior and posterior densities", panels, caption)
