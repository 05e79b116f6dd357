"""Write a run's report: the page, the figures and the tables."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ..hpc.store import open_run
from .content import Alert, Figure, Table, flatten
from .files import Files
from .page import page
from .sections import gather
from .source import Source

UNFINISHED = "UNFINISHED RUN: this shows only what is done so far."
MODES_ONLY = "MODES ONLY: nothing was sampled, so there are no bands."


class Written(NamedTuple):
    page: Path
    picture: Path | None
    summary: list[str]


def write_report(
    folder: Path, out: Path | None = None, progress: Callable[[int, int], object] = lambda done, count: None
) -> Written:
    """Write into `out`, by default the run's folder. `progress` hears how many files are done."""
    with open_run(folder) as store:
        finished, source = store.finished, Source(store)
        warning = f"{UNFINISHED * (not finished)} {MODES_ONLY * source.modes_only}".strip()
        sections = gather(source)
        files = Files(out or (folder.parent if folder.is_file() else folder), source.weighting, warning)
    pictures = [section.picture for section in sections if section.picture]
    blocks = flatten([*pictures[:1], *(b for section in sections for b in (*section.lead, *section.blocks))])
    exhibits = [block for block in blocks if isinstance(block, Figure | Table)]
    for done, block in enumerate(exhibits):
        progress(done, len(exhibits))
        files.add(block)
    title, subtitle = _titles(source)
    files.write("report.html", page(title, subtitle, sections, files).encode())
    findings = [finding for section in sections for finding in section.findings]
    summary = [
        f"{title}. {subtitle} {files.note}".strip(),
        *filter(None, [warning]),
        *(finding for finding in findings if isinstance(finding, str)),
        *(finding.text for finding in findings if isinstance(finding, Alert)),
    ]
    picture = files.folder / f"{files.stems[id(pictures[0])]}.png" if pictures else None
    return Written(files.folder / "report.html", picture, summary)


def _titles(source: Source) -> tuple[str, str]:
    study, data = source.study, source.study.data
    name = study.model.name if study.model else study.job.method.upper()
    return (
        f"{name}, {data.span}",
        f"Method {study.job.method}, {len(data)} periods of {len(data.names)} series.",
    )
