"""`tvdsge export`: a run's tables as CSV."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError, suggestion


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run's folder.")],
    table: Annotated[str | None, typer.Argument(metavar="[TABLE]", help="Leave it out to list them.")] = None,
) -> None:
    """Print one of a run's tables as CSV."""
    from ..hpc.store import open_run
    from ..jobs.methods import tables
    from ..jobs.study import Study
    from ..reports.tabular import write_csv

    with open_run(folder) as store:
        available = tables(Study.from_documents(store.documents), store)
        if table is None:
            print("\n".join(available))
            return
        if table not in available:
            raise InputError(
                f"{folder} has no table '{table}'.{suggestion(table, available)} "
                f"Its tables are: {', '.join(available)}."
            )
        if not store.finished:
            logging.getLogger(__name__).warning(
                f"the run is incomplete, so rows may be missing. See `tvdsge status {folder}`."
            )
        write_csv(available[table](), sys.stdout)
