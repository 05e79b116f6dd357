"""Find and load the model and the data that a job names, with what the model file says of its data."""

import logging
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import InputError, SettingError, listed, suggestion
from ...models.data.files import DataFile, bundled_data
from ...models.data.join import Conventions
from ...models.data.load import RowRange, SampleChoice, load_observables
from ...models.data.observables import Observables
from ...models.data.periods import Frequency
from .jobfile import JobSource
from .schema import DataTable, Job

if TYPE_CHECKING:
    from ...models.model import Model

log = logging.getLogger(__name__)

_DYNARE_SUFFIXES = ("", ".m", ".mat", ".xls", ".xlsx", ".csv")
_DATA_SUFFIXES = (".csv", ".tsv", ".dta", ".mat", ".ods", ".xls", ".xlsb", ".xlsx")


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect what is logged, for the one list of warnings. If there is an error, it is logged after all."""
    logger, held = logging.getLogger("tvdsge"), BufferingHandler(sys.maxsize)
    before, texts = (logger.handlers, logger.propagate), list[str]()
    logger.handlers, logger.propagate = [held], False
    failed = True
    try:
        yield texts
        failed = False
    finally:
        logger.handlers, logger.propagate = before
        texts += (record.getMessage() for record in held.buffer)
        for record in held.buffer if failed else ():
            logger.handle(record)


def job_model(job: Job, source: JobSource) -> "Model | None":
    if job.model is None:
        return None
    from ...models.dynare import load_model

    path = source.find("model.file", job.model.file)
    if path.suffix.lower() in _DATA_SUFFIXES:
        cure = "Data go under [data]" if source.path else "Name the Dynare file; `check` takes data by --data"
        raise InputError(f"{path}: this is a data file, not a model. {cure}.")
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path}: this is a job file, not a model. Name the Dynare file.")
    bundled = not path.is_file() and job.model.file.isidentifier()
    return load_model(
        job.model.file if bundled else path, define=job.model.define, calibrate=job.model.calibrate
    )


def check_plain_likelihood(model: "Model", method: str) -> None:
    """For a method that has filters of its own."""
    from ...models.likelihood import wandering_observables

    if model.options.known_sizes:
        raise SettingError(
            "model.file", f"the method {method} takes no heteroskedastic_shocks. Remove the block."
        )
    if model.options.lik_init == 3 and (names := wandering_observables(model)):
        raise SettingError(
            "model.file",
            f"the method {method} has no diffuse filter. Observe the differences of {listed(names)}.",
        )


def job_data(job: Job, model: "Model | None", source: JobSource) -> Observables:
    data = job.data
    if model and not model.observables:
        raise SettingError("model.file", f"{model.name} has no `varobs` statement to say what is observed.")
    files = [_with_cells(path, data, model) for path in _data_paths(job, model, source)]
    if not any(file.path.suffix.lower().startswith((".xl", ".od")) for file in files):
        for key in ("sheet", "range"):
            if getattr(data, key):
                raise SettingError(f"data.{key}", "is for workbooks, and the job names none. Remove it.")
    frequency = Frequency[data.frequency.upper()] if data.frequency else None
    if not frequency and data.sample and "q" in data.sample[0].lower():
        frequency = Frequency.QUARTERLY
    sample = _sample(data, model)
    as_rows = isinstance(sample, RowRange) or bool(data.sample and "m" in data.sample[0].lower())
    observables = load_observables(
        files,
        model.observables if model else job.series,
        data.series,
        sample,
        Conventions(
            frequency, data.start, data.date_order, data.decimal, keep_rows=as_rows and not frequency
        ),
        logs=bool(model and model.options.take_logs),
        may_be_ready=bool(source.option("data.file") and not source.option("data.series")),
        missing=data.missing or (),
    )
    if model and model.options.presample >= len(observables.sample):
        raise SettingError(
            "data.sample",
            f"the model's presample={model.options.presample} leaves none of the periods from "
            f"{observables.sample.span}.",
        )
    return observables


def _data_paths(job: Job, model: "Model | None", source: JobSource) -> list[Path]:
    if not job.data.file:
        return [_datafile(job, model, source)]
    paths = {name: source.find("data.file", name) for name in job.data.file}
    paths |= {
        name: path for name, path in bundled_data().items() if name in paths and not _exists(paths[name])
    }
    if absent := [path for path in paths.values() if not _exists(path)]:
        raise SettingError("data.file", _absence(absent, job, source))
    return list(paths.values())


def _exists(path: Path) -> bool:
    try:
        return path.exists() and not path.is_dir()
    except OSError:
        return False


def _absence(absent: list[Path], job: Job, source: JobSource) -> str:
    try:
        nearby = [path.name for path in absent[0].parent.iterdir() if path != source.path]
    except (OSError, ValueError):
        nearby = []
    hint = suggestion(absent[0].name, [*nearby, *bundled_data()]) if len(absent) == 1 else ""
    message = f"cannot find {', '.join(map(str, absent))}.{hint}"
    if not source.path:
        return message
    message += " Paths are relative to the job file."
    if hint or not job.model or not job.model.file.isidentifier():
        return message
    simulated = shlex.quote(str(source.path.with_name("simulated.csv")))
    return (
        f"{message}\nAn example job's comments say where to download its data. "
        "To try the model on simulated data:\n"
        f"  tvdsge simulate {job.model.file} > {simulated}\n"
        f"  tvdsge run {shlex.quote(str(source.path))} --set data.file=simulated.csv --out simulated.run"
    )


def _datafile(job: Job, model: "Model | None", source: JobSource) -> Path:
    """The file that the model's estimation command names, beside the model."""
    if not (job.model and model and model.options.datafile):
        raise SettingError("data.file", 'is required: file = "my.csv" under [data], or --data.')
    stem = source.find("model.file", job.model.file).parent / model.options.datafile
    found = [path for suffix in _DYNARE_SUFFIXES if _exists(path := Path(f"{stem}{suffix}"))]
    if len(found) != 1:
        problem = f"may be any of {', '.join(map(str, found))}" if found else f"'{stem}' cannot be found"
        if source.path is None:
            raise InputError(f"the model's datafile {problem}. Name the data with --data.")
        raise SettingError("data.file", f"is not given, and the model's datafile {problem}. Name the file.")
    return found[0]


def _with_cells(path: Path, data: DataTable, model: "Model | None") -> DataFile:
    """The job's sheet and range, or else the model's, which hold for the workbook that the model names."""
    sheet, cells = data.sheet, data.range
    if model and path.suffix.lower().startswith(".xl"):
        options = model.options
        own = not options.datafile or Path(options.datafile).name in (path.stem, path.name)
        if own and not (sheet or cells):
            return DataFile(path, options.xls_sheet or (None if data.file else "1"), options.xls_range)
        if options.xls_sheet or options.xls_range:
            why = "the job gives its own" if own else f"they describe {options.datafile}"
            log.warning(f"the model's xls_sheet and xls_range are not applied to {path}: {why}.")
    return DataFile(path, sheet, cells)


def _sample(data: DataTable, model: "Model | None") -> SampleChoice:
    if model is None:
        return data.sample
    options = model.options
    chosen = options.first_obs != 1 or options.nobs is not None
    if options.known_sizes and data.sample:
        raise SettingError(
            "data.sample",
            "the periods of heteroskedastic_shocks are rows of the data, so choose the sample by first_obs "
            "and nobs.",
        )
    if chosen and data.sample:
        log.warning(f"the sample {' to '.join(data.sample)} replaces the model's first_obs and nobs.")
    # Dynare keeps empty rows at the ends of its datafile, and they count towards presample and trends.
    by_rows = chosen or options.known_sizes or (options.datafile and not data.series)
    return data.sample or (
        RowRange(options.first_obs, options.nobs, options.unused_rows) if by_rows else None
    )
