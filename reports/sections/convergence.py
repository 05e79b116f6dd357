"""Whether the run can be trusted: failures, diagnostics and traces."""

import numpy as np
from pandas import DataFrame

from ...jobs.mcmc.diagnostics import GATE, GREATEST_RHAT, LEAST_ESS
from ...jobs.mcmc.verdict import LEAST_CROSSINGS, SOME_MASS
from ...jobs.outputs.warnings import NOT_CONVERGED, worst_mixing
from ..content import Alert, Block, Figure, Fold, ReportTable, Section
from ..figures.marks import GREY, RED, Dots, Line, Mark, Panel, colour
from ..figures.plots import by_bandwidth, named_panel
from ..reported_run import FIXED, ReportedRun
from ..rows import doubtful, flag, has, local, select

MOST_FAILURES = 200
TRACED, MOST_CHAINS, TRACE_POINTS = 5, 8, 400
"""The parameters, the chains and the points of each that a figure of traces shows."""
_PEAKS_GATE = (
    " Effective sizes are those of the mean, the bulk and the tails; R-hat compares chains, and also pooled "
    f"dates. The chains must have weighed each known peak with {SOME_MASS:.1%} of the mass or more, and have "
    f"entered it at least {LEAST_CROSSINGS} times."
)
_DIAGNOSTICS = {
    "least_ess": ("Least effective sample size", LEAST_ESS),
    "greatest_rhat": ("Greatest R-hat", GREATEST_RHAT),
    "acceptance": ("Acceptance rate", None),
}


def sections(run: ReportedRun) -> list[Section]:
    fits = run.table("fits").rename(columns={"ess": "least_ess", "rhat": "greatest_rhat"})
    findings, blocks = _all_converged(run, fits), list[Block](map(Alert, run.warnings(NOT_CONVERGED)))
    if failures := run.store.failures:
        rows = [(failure.stage, failure.label, failure.message) for failure in failures[:MOST_FAILURES]]
        blocks.append(
            ReportTable("failures", "Failed tasks", DataFrame(rows, columns=["stage", "task", "message"]))
        )
        findings.append(
            Alert(f"{len(failures):,} task(s) failed, so results are missing: see the section Convergence.")
        )
    if len(fits):
        if run.facts.closed_form and not has(fits, "least_ess"):
            blocks.append("These posteriors have a closed form, so there is no chain to converge.")
        if has(fits, "least_ess"):
            peaks = _PEAKS_GATE if len(run.table("peaks")) else ""
            blocks.append(f"A fit has converged when every parameter has {GATE}.{peaks}")
        blocks += [*_over_time(run, fits), *_traces(run, fits), _table(fits)]
    return [Section("Convergence", [*findings, *blocks] if blocks else [], findings)]


def _all_converged(run: ReportedRun, fits: DataFrame) -> list[str | Alert]:
    """If some have not, a warning says so."""
    if run.modes_only or not has(fits, "least_ess") or doubtful(fits).any():
        return []
    return [f"{'The fit' if len(fits) == 1 else f'All {len(fits):,} fits'} converged. {worst_mixing(fits)}"]


def _over_time(run: ReportedRun, fits: DataFrame) -> list[Block]:
    fits = select(fits, origin=run.study.data.dates[-1])
    panels = []
    for column, (title, gate) in _DIAGNOSTICS.items():
        if has(local(fits), column):
            marks: list[Mark] = [Line(None, gate, "gate", RED, width=0.7)] if gate else []
            for value in select(fits, date=FIXED)[column]:
                marks.append(Line(None, value, "constant", GREY, dashed=True, width=1))
            panels.append(Panel(title, marks + by_bandwidth(run, fits, column, Dots)))
    caption = "A fit on the wrong side of a gate has not converged."
    return [Figure("diagnostics", "Diagnostics by date", panels, caption, 3)] if panels else []


def _traces(run: ReportedRun, fits: DataFrame) -> list[Block]:
    """Of the constant fit and of the local fit that mixes worst."""
    if not run.fits or not has(fits, "least_ess"):
        return []
    posterior = run.whole("posterior").dropna(subset="ess").sort_values("ess", kind="stable")
    blocks: list[Block] = []
    for _, rows in posterior.groupby(posterior["date"] != FIXED):
        bandwidth, date = rows.iloc[0][["bandwidth", "date"]]
        if (fit := run.fit(bandwidth, date)) is None:
            continue
        rows = select(rows, bandwidth=bandwidth, date=date)[:TRACED]
        kernels, thetas = (
            fit.traces(run.store, field, TRACE_POINTS)[:MOST_CHAINS] for field in ("log_kernel", "theta")
        )
        panels = [Panel("Log posterior kernel", _lines(kernels))]
        for name in rows["parameter"]:
            j = fit.names.index(name)
            panels.append(named_panel(run, name, _lines([chain[:, j] for chain in thetas])))
        which = (
            run.facts.whole_fit if date == FIXED else f"the local fit that mixes worst, {date} at {bandwidth}"
        )
        caption = (
            "The parameters with the least effective sample sizes. The chains should cover the same ground."
        )
        if len(peaks := run.whole("peaks")) and len(select(peaks, bandwidth=bandwidth, date=date, peak=2)):
            caption += (
                " They jump between peaks, and by design visit a light peak more often than its mass. "
                "The draws' weights undo that in every other figure and table."
            )
        axes = "Per cent of the draws after burn-in across, before any pooling."
        name = "traces-constant" if date == FIXED else "traces-local"
        blocks.append(Figure(name, f"Traces of {which}{flag(rows)}", panels, caption, 3, axes))
    return blocks


def _lines(chains: list[np.ndarray]) -> list[Mark]:
    return [
        Line(np.linspace(0, 100, len(chain)), chain, f"chain {c + 1}", colour(c), width=0.45)
        for c, chain in enumerate(chains)
    ]


def _table(fits: DataFrame) -> Block:
    """Without the columns that are blank, zero or, for the keys, the same throughout."""
    idle = [
        name
        for name, values in fits.items()
        if name != "converged" and values.replace({"": None, 0: None}).isna().all()
    ]
    idle += [name for name in ("origin", "normalise") if name in fits and fits[name].nunique() == 1]
    frame = (
        fits.drop(columns=idle).round({"least_ess": 0}).rename(columns=lambda name: name.replace("_", " "))
    )
    return Fold("Every fit", [ReportTable("fits", "Every fit", frame)])
