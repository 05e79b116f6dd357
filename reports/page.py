"""The report as one HTML file that needs no other."""

from base64 import b64encode
from collections.abc import Sequence
from struct import unpack

from jinja2 import Environment, PackageLoader, StrictUndefined

from .content import Figure, Section
from .files import ReportFiles
from .tabular import DAGGER, cells

_OPEN_WARNINGS = 3
"""Any more are a click away, which leaves the findings on the first screen."""


def page(
    title: str,
    subtitle: str,
    warnings: Sequence[str],
    sections: Sequence[Section],
    picture: Figure | None,
    files: ReportFiles,
) -> str:
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        warnings=warnings[:_OPEN_WARNINGS],
        more_warnings=warnings[_OPEN_WARNINGS:],
        sections=sections,
        picture=picture,
        note=files.note,
        warning=files.warning,
        dagger=DAGGER,
        cells=cells,
        kind=lambda block: type(block).__name__,
        stem=lambda block: files.stems[id(block)],
        png=lambda block: b64encode(files.pictures[id(block)]).decode(),
        size=lambda block: unpack(">II", files.pictures[id(block)][16:24]),
    )
