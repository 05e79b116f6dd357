"""Find and load the model and the data that a job names."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..models.data.data import Data
from ..models.data.observables import Observables
from ..models.data.periods import spelt_period
from .jobfile import Source
from .schema import Job

if TYPE_CHECKING:
    from ..models.model import Model


def job_model(job: Job, source: Source) -> "Model | None":
    if job.model is None:
        return None
    from ..models.dynare import load_model

    path = source.folder("model.file", job.model.file) / job.model.file
    name = str(path) if path.is_file() else job.model.file
    return load_model(name, define=job.model.define, calibrate=job.model.calibrate)


def job_data(job: Job, model: "Model | None", source: Source) -> Observables:
    wanted = tuple(model.observables) if model else ()
    name = job.data.file[0]
    path = source.folder("data.file", name) / name
    if not path.is_file():
        path = Path(__file__).parents[1] / "models" / "bundled" / f"{name}.csv"
    header, *rows = (line.split(",") for line in path.read_text().splitlines())
    first = spelt_period(rows[0][0])
    assert first is not None
    values = np.array([[float(cell or "nan") for cell in row[1:]] for row in rows])
    columns = Data(first, tuple(header[1:]), values)
    start, last = map(columns.index, job.data.sample) if job.data.sample else (0, len(columns) - 1)
    return Observables(columns, job.data.series, wanted or columns.names, start, last)
