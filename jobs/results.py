"""A stored run's results: its tables and its fits, for any method."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING

from pandas import DataFrame

from ..errors import InputError, suggestion
from .columns import Tables
from .config.preflight import WARNINGS
from .config.study import Study
from .estimates import FIXED, Estimates, Fit, Output, by_fit
from .forecast.evaluation import ForecastEvaluation
from .outputs.peaks import peak_tables
from .outputs.views import with_views
from .outputs.warnings import warnings_table
from .planner import Estimation

if TYPE_CHECKING:
    from ..hpc.store.run_file import RunFile

_MOST_LISTED = 40


class RunResults(Estimation):
    def __init__(self, store: "RunFile", study: Study | None = None) -> None:
        """`study` saves reading the store's documents again."""
        super().__init__(study or Study.from_documents(store.documents))
        self.store = store

    @cached_property
    def tables(self) -> Tables:
        return self.tables_of(self.listed_fits)

    def tables_of(self, fits: Sequence[Fit]) -> Tables:
        """With rows in `posterior`, `fits` and `peaks` for those fits."""
        found: Tables = {
            "posterior": partial(by_fit, fits, self.store, lambda fit, store: fit.posterior_rows(store)),
            "fits": cache(partial(by_fit, fits, self.store, lambda fit, store: fit.diagnostics(store))),
            **peak_tables(fits, self.store),
        }
        parts: list[Estimates | Output] = [*self.whole, *self.outputs]
        for part in parts:
            found |= part.tables(self.store)
        if self.design:
            found |= ForecastEvaluation(self.design, self.store).tables()
        labelled: Tables = {name: partial(self._labelled, make) for name, make in found.items()}
        warnings = partial(warnings_table, self.study, self.method.facts(self.study), fits, self.store, found)
        return with_views(labelled, self.study.job.results) | {WARNINGS: warnings}

    def table(self, name: str) -> DataFrame:
        if name not in self.tables:
            raise InputError(
                f"{self.store.layout.path.parent} has no table '{name}'.{suggestion(name, self.tables)} "
                f"Its tables are: {', '.join(self.tables)}."
            )
        return self.tables[name]()

    def fit(self, date: str, bandwidth: str | None, origin: str | None) -> Fit:
        """By default on the whole sample; and the constant fit, or else that of the first bandwidth."""
        data, fits = self.study.data, self.listed_fits
        wanted = {
            "origin": data.dates[-1 if origin is None else data.index(origin)],
            "date": date if date == FIXED else data.label(data.index(date)),
            "bandwidth": bandwidth,
        }
        for key, value in wanted.items():
            known = list(dict.fromkeys(getattr(fit, key) for fit in fits))
            fits = [fit for fit in fits if value in (None, getattr(fit, key))]
            if not fits:
                listed = ", ".join(known if len(known) < _MOST_LISTED else [*known[:3], "…", known[-1]])
                raise InputError(
                    f"{self.store.layout.path.parent} has no fit with {key} {value}. It has: {listed}."
                )
        return min(fits, key=lambda fit: fit.bandwidth != FIXED)

    def _labelled(self, make: Callable[[], DataFrame]) -> DataFrame:
        return make().assign(**self.method.columns(self.study))
