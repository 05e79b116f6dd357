"""The keys of a job file that all methods share. A method adds its own in a subclass of `Job`."""

import re
from datetime import date
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from ...errors import SettingError, suggestion
from ..methods.registry import METHODS

MOST_SPANS = 10_000


def _as_list(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]


def _as_text(value: object) -> object:
    return str(value) if type(value) in (int, float, date) else value


def _as_whole(value: object) -> object:
    if isinstance(value, str) and re.fullmatch("[0-9]{1,19}", value):
        return int(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _is_span(value: object) -> bool:
    return (
        isinstance(value, list) and len(value) == 2 and all(isinstance(_as_text(end), str) for end in value)
    )


def _bandwidth_label(text: str) -> str:
    """The one spelling under which a bandwidth is stored: "T^0.5" or "12"."""
    match = re.fullmatch(r"(t(?:\^|\*\*))?\(?([0-9]*\.?[0-9]+)\)?", text.replace(" ", "").lower())
    if not match or not 0 < float(match[2]) <= (2 if match[1] else 1e9):
        raise ValueError(
            f"'{text}' is not a bandwidth. Give a power of the sample length up to 2, "
            'such as "T^0.5", or a positive number of periods.'
        )
    return f"{'T^' if match[1] else ''}{float(match[2]):.12g}"


def distinct(items: list[object]) -> list[object]:
    for position, item in enumerate(items):
        if item in items[:position]:
            raise ValueError(f"{item} is listed twice.")
    return items


OneOrMore = BeforeValidator(_as_list)
Text = Annotated[str, BeforeValidator(_as_text)]
"""A date or a name, which TOML may have read as a number or a day."""
Whole = Annotated[int, BeforeValidator(_as_whole)]
Span = Annotated[list[Text], Field(min_length=2, max_length=2)]
Bandwidth = Annotated[Text, AfterValidator(_bandwidth_label)]


class JobTable(BaseModel):
    """A table of the job file. A validator raises ValueError, or SettingError to name another key."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class ModelTable(JobTable):
    file: str = Field(min_length=1)
    define: dict[str, object] = {}
    calibrate: dict[str, float] = {}

    @field_validator("define")
    @classmethod
    def _macro_values(cls, define: dict[str, object]) -> dict[str, object]:
        for name, value in define.items():
            if not all(isinstance(item, bool | int | float | str) for item in _as_list(value)):
                raise SettingError(f"model.define.{name}", "must be a number, a string or a list of them.")
        return define


class DataTable(JobTable):
    file: Annotated[list[Annotated[str, Field(min_length=1)]], OneOrMore, Field(max_length=200)] = []
    sample: Span | None = None
    series: dict[str, Text] = {}
    sheet: Text | None = None
    range: str | None = None
    start: Text | None = None
    frequency: Literal["annual", "quarterly", "monthly"] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    decimal: Literal[".", ","] | None = None
    missing: list[Span] | dict[str, list[Span]] | None = None

    @field_validator("missing", mode="before")
    @classmethod
    def _spans(cls, missing: object) -> object:
        for spans in missing.values() if isinstance(missing, dict) else [missing]:
            if not isinstance(spans, list) or len(spans) > MOST_SPANS or not all(map(_is_span, spans)):
                raise ValueError(
                    f"must be up to {MOST_SPANS:,} spans, each of a first and a last date: "
                    '[["2020Q2", "2020Q3"]], or by series { dy = [["2020Q2", "2020Q2"]] }.'
                )
        return missing


class Every(JobTable):
    every: Whole = Field(ge=1)


class WindowTable(JobTable):
    kernel: Literal["normal", "flat", "epanechnikov"] = "normal"
    bandwidths: Annotated[
        list[Bandwidth], OneOrMore, Field(min_length=1, max_length=100), AfterValidator(distinct)
    ] = ["T^0.5"]
    normalise: Literal["2H+1", "effective"] | None = None
    """None is the method's default."""
    dates: Literal["all"] | list[Text] | Every = "all"
    fixed: bool = True

    @field_validator("dates", mode="before")
    @classmethod
    def _one_form(cls, dates: object) -> object:
        if isinstance(dates, dict):
            return Every.model_validate(dates)
        if dates == "all" or (isinstance(dates, list) and all(isinstance(_as_text(d), str) for d in dates)):
            return dates
        raise ValueError('must be "all", a list of dates such as ["1993Q1"], or { every = 4 }.')

    @model_validator(mode="after")
    def _something_to_fit(self) -> "WindowTable":
        if self.dates == [] and not self.fixed:
            raise SettingError(
                "window.dates", "with no dates and fixed = false there is nothing to estimate."
            )
        return self


class SamplerTable(JobTable):
    """None is the method's default."""

    chains: Whole = Field(default=4, ge=1, le=1000)
    draws: Whole | None = Field(default=None, ge=0, le=10**10)
    burn_in: Whole | None = Field(default=None, ge=0, le=10**10)
    thin: Whole | None = Field(default=None, ge=1, le=10**10)
    proposal: Literal["auto", "adaptive", "surrogate", "hessian"] = "auto"
    pool: bool = True
    target_ess: Whole | None = Field(default=None, ge=1, le=10**10)

    @model_validator(mode="after")
    def _something_to_keep(self) -> "SamplerTable":
        if self.draws and self.burn_in is not None and self.burn_in >= self.draws:
            raise SettingError(
                "sampler.burn_in",
                f"{self.burn_in} leaves none of the {self.draws} draws, which include the burn-in. "
                "Lower it, or raise sampler.draws.",
            )
        return self


Names = Annotated[list[Text], OneOrMore, Field(max_length=1000), AfterValidator(distinct)]
Horizons = Annotated[
    list[Annotated[Whole, Field(ge=1, le=400)]],
    OneOrMore,
    Field(min_length=1, max_length=400),
    AfterValidator(distinct),
]


class ResultsTable(JobTable):
    """What is derived from the draws. An empty list of names is the method's default."""

    variables: Names = []
    shocks: Names = []
    horizon: Whole = Field(default=20, ge=0, le=400)
    horizons: Horizons = [1, 4, 12, 40]
    cumulate: Names = []
    changes: Annotated[list[Span], Field(max_length=100), AfterValidator(distinct)] = []
    groups: dict[str, Annotated[Names, Field(min_length=1)]] = {}
    sizes: dict[str, Annotated[float, Field(ge=1e-9, le=1e9)]] = {}
    draws: Whole | None = Field(default=None, ge=20, le=100_000)


class ForecastTable(JobTable):
    origins: Annotated[list[Text], OneOrMore, Field(max_length=2)] = []
    """The first and the last, or the only one; by default the end of the sample."""
    every: Whole = Field(1, ge=1, le=10**6)
    horizon: Whole = Field(8, ge=1, le=400)
    models: Annotated[list[Literal["time-varying", "fixed"]], OneOrMore, AfterValidator(distinct)] = [
        "time-varying",
        "fixed",
    ]
    benchmarks: Annotated[
        list[Literal["ar1", "rw", "tv-ar1", "bvar", "tv-sv-bvar"]], OneOrMore, AfterValidator(distinct)
    ] = []
    against: str | None = None
    variables: Names = []
    tv_sv_variables: Annotated[Names, Field(max_length=6)] = []
    periods: Annotated[dict[str, Span], Field(max_length=100)] = {}
    draws: Whole = Field(1000, ge=20, le=10**5)
    density: Literal["mixture", "kernel"] = "mixture"


class Job(JobTable):
    """A whole job. A new key's default must be the behaviour before it existed: stored jobs lack it."""

    shared_tables: ClassVar[tuple[str, ...]] = ("model", "window", "sampler", "results", "forecast")
    """Those of the tables below that the method takes, besides [data]."""
    adjustable: ClassVar[tuple[str, ...]] = (
        "sampler.draws",
        "sampler.target_ess",
        "results",
        "forecast.horizon",
        "forecast.benchmarks",
        "forecast.against",
        "forecast.variables",
        "forecast.tv_sv_variables",
        "forecast.periods",
        "forecast.draws",
        "forecast.density",
    )
    """Keys, or whole tables, that may change between two starts of one run."""

    method: str
    seed: Whole = Field(default=1, ge=0, lt=2**63)
    model: ModelTable | None = None
    data: DataTable = DataTable()
    window: WindowTable = WindowTable()
    sampler: SamplerTable = SamplerTable()
    results: ResultsTable = ResultsTable()
    forecast: ForecastTable | None = None

    @field_validator("method")
    @classmethod
    def _known_method(cls, method: str) -> str:
        if method not in METHODS:
            raise ValueError(
                f"'{method}' is not a method.{suggestion(method, METHODS)} "
                f"The methods are: {', '.join(METHODS)}."
            )
        return method

    @model_validator(mode="after")
    def _tables_of_the_method(self) -> "Job":
        for table in sorted(self.model_fields_set - self.top_keys()):
            raise unused_table(table, self.method)
        if "model" in self.top_keys() and self.model is None:
            raise SettingError("model", 'is missing. Add a [model] table with file = "your_model.mod".')
        return self

    @classmethod
    def top_keys(cls) -> set[str]:
        """The top-level keys that bear on the method."""
        return {
            "method",
            "seed",
            "data",
            *cls.shared_tables,
            *cls.model_fields.keys() - Job.model_fields.keys(),
        }

    @property
    def series(self) -> tuple[str, ...]:
        """The series to load if there is no model to name them; none stands for all."""
        return ()

    @property
    def exogenous(self) -> tuple[str, ...]:
        """The series that the method does not explain."""
        return ()

    def settings(self) -> dict[str, Any]:
        """The job as plain values, defaults included, from which `model_validate` rebuilds it."""
        return self.model_dump(include=self.top_keys(), exclude_none=True)


def unused_table(table: str, method: str) -> SettingError:
    return SettingError(table, f'method = "{method}" does not use this table. Remove it.')
