"""Write a run's report: the page, the figures and the tables."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ..hpc.store.run_file import open_run
from .content import Alert, Figure, ReportTable, flatten
from .files import ReportFiles
from .page import page
from .reported_run import ReportedRun
from .sections import gather

UNFINISHED = "UNFINISHED RUN: this shows only what is done so far."
MODES_ONLY = "MODES ONLY: nothing was sampled, so no band allows for uncertainty about the parameters."
_TOTALS = {"2H+1": "2H+1", "effective": 'the effective sample size ("effective")'}


class Written(NamedTuple):
    page: Path
    picture: Path | None
    summary: list[str]


def write_report(
    folder: Path, out: Path | None = None, progress: Callable[[int, int], object] = lambda done, count: None
) -> Written:
    """Write into `out`, by default the run's folder. `progress` hears how many files are done."""
    with open_run(folder) as store:
        finished, run = store.finished, ReportedRun(store)
        sections, warnings = gather(run), run.warnings()
        files = _files(out or (folder.parent if folder.is_file() else folder), run, finished)
    picture = next((section.picture for section in sections if section.picture), None)
    blocks = flatten([block for section in sections for block in (*section.lead, *section.blocks)])
    exhibits = [block for block in (picture, *blocks) if isinstance(block, Figure | ReportTable)]
    for done, block in enumerate(exhibits):
        progress(done, len(exhibits))
        files.add(block)
    title, subtitle = _titles(run)
    path = files.write_page(page(title, subtitle, warnings, sections, picture, files))
    findings = [finding for section in sections for finding in section.findings]
    summary = [
        f"{title}. {subtitle} {files.note}".strip(),
        *filter(None, [files.warning]),
        *(finding for finding in findings if isinstance(finding, str)),
        *(finding.text for finding in findings if isinstance(finding, Alert)),
        *(f"Warning: {warning}" for warning in warnings),
    ]
    return Written(path, files.folder / f"{files.stems[id(picture)]}.png" if picture else None, summary)


def _files(folder: Path, run: ReportedRun, finished: bool) -> ReportFiles:
    note, warnings, columns = "", [], dict[str, object]()
    if normalise := run.normalise:
        kernel = run.study.job.window.kernel
        note = f"Local fits use the {kernel} kernel, with weights summing to {_TOTALS[normalise]}."
        columns["normalise"] = normalise
    if not finished:
        warnings.append(UNFINISHED)
        columns["unfinished"] = True
    if run.modes_only:
        warnings.append(MODES_ONLY)
        columns["converged"] = False
    return ReportFiles(folder, note, " ".join(warnings), columns)


def _titles(run: ReportedRun) -> tuple[str, str]:
    study, data = run.study, run.study.data
    name = study.model.name if study.model else study.job.method.upper()
    return (
        f"{name}, {data.span}",
        f"Method {study.job.method}, {len(data)} periods of {len(data.names)} series.",
    )
