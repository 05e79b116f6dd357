"""A job together with its model and its data, and their stored form."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from ...hpc.plan import FORMAT_1_UNITS, Texts
from ...models.data.data import Data
from ...models.data.observables import Observables, Recipe
from ..methods.registry import load_method
from .inputs import held_warnings, job_data, job_model
from .jobfile import JobSource, Overrides, read_job
from .schema import Job

if TYPE_CHECKING:
    from ...models.model import Model

MethodJob = TypeVar("MethodJob", bound=Job)


@dataclass(frozen=True)
class Study:
    job: Job
    model: "Model | None"
    observables: Observables
    source: JobSource = field(default_factory=JobSource)
    earlier: Texts = field(default_factory=dict)
    """The documents of the run that is being continued or read, with what its first start settled."""
    notes: Sequence[str] = ()
    """What the readers of its data have warned of."""

    @classmethod
    def of(cls, job: Job, source: JobSource) -> "Study":
        """Load the files that a job names."""
        with source.naming_lines(), held_warnings() as notes:
            model = job_model(job, source)
            observables = job_data(job, model, source)
        if not observables.recipe.formulas:
            job = job.model_copy(update={"data": job.data.model_copy(update={"series": {}})})
        return cls(job, model, observables, source, notes=notes)

    @property
    def data(self) -> Data:
        """The sample, with the model's observables in the model's order."""
        return self.observables.sample

    @property
    def dsge(self) -> "Model":
        """The model, for a method that requires one."""
        assert self.model is not None
        return self.model

    @property
    def earlier_job(self) -> Job:
        """That of the run's latest start, or this one if there has been none."""
        return stored_job(self.earlier) if self.earlier else self.job

    def job_as(self, schema: type[MethodJob]) -> MethodJob:
        """The job, for the method whose schema it has."""
        assert isinstance(self.job, schema)
        return self.job

    def data_until(self, origin: int | str) -> Data:
        """The sample up to and including a date, or a row of `data`, built from nothing later."""
        return self.observables.until(self.data.index(origin) if isinstance(origin, str) else origin)

    def documents(self) -> dict[str, str]:
        """Texts from which `from_documents` rebuilds the study with no other file."""
        documents = {
            "job": json.dumps(self.job.settings(), indent=1),
            "data": self.data.to_json(),
            "columns": self.observables.columns.to_json(),
        }
        if self.model:
            documents |= {"model": self.model.text, "model_name": self.model.name}
            documents |= {"model_files": self.model.files} if self.model.files else {}
        return documents

    @classmethod
    def from_documents(cls, documents: Texts) -> "Study":
        job, model = stored_job(documents), None
        if job.model:
            from ...models.dynare import parse_model

            model = parse_model(
                documents["model"],
                documents["model_name"],
                job.model.calibrate,
                documents.get("model_files", ""),
            )
        data, columns = Data.from_json(documents["data"]), Data.from_json(documents["columns"])
        logs = bool(model and model.options.take_logs)
        recipe = Recipe(data.names, job.data.series, logs, job.data.missing or ())
        return cls(job, model, Observables(recipe, columns, data), earlier=documents)

    def settings(self) -> dict[str, str]:
        """All that decides the results, by dotted name. Files count by their contents, not their names."""
        files = {"data.sample": self.data.span, "data": _digest(self.data.to_json())}
        if self.model:
            files["model"] = _digest(self.model.text)
            files["model's files"] = _digest(str(json.loads(self.model.files or "{}").get("files", "")))
        return files | _job_settings(self.job)


def load_study(path: str | Path, overrides: Overrides = ()) -> Study:
    """Read a job file and the files that it names. `overrides` are as for `--set`."""
    return Study.of(*read_job(Path(path), overrides))


def stored_job(documents: Texts) -> Job:
    """A run's job under today's schema, with the defaults of any keys that have come since.

    Stored jobs are read here alone, so this is where a migration translates a key.
    """
    settings = json.loads(documents["job"])
    return load_method(settings["method"]).job.model_validate(settings)


def stored_settings(job: Job, settings: Texts, documents: Texts) -> Texts:
    """What `Study.settings` would give today for a stored run that `job` is to continue."""
    files = {
        name: settings[name] for name in ("data.sample", "data", "model", "model's files") if name in settings
    }
    stored = files | _job_settings(stored_job(documents))
    # Format 1 stored its default, "adaptive", just as if the job file had named it.
    former_default = FORMAT_1_UNITS in documents and stored.get("sampler.proposal") == '"adaptive"'
    if former_default and job.sampler.proposal == "auto":
        stored["sampler.proposal"] = '"auto"'
    return stored


def _job_settings(job: Job) -> dict[str, str]:
    settings = job.settings() | {
        "data": job.data.model_dump(include={"series", "missing"}, exclude_none=True)
    }
    return {key: json.dumps(value) for key, value in _flatten(settings) if key != "model.file"}


def _digest(text: str) -> str:
    return "checksum " + sha256(text.encode()).hexdigest()[:16]


def _flatten(settings: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
