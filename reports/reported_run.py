"""A run as the sections of the report see it."""

import re
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np
from pandas import DataFrame

from ..hpc.store.run_file import RunFile
from ..jobs.columns import Tables
from ..jobs.config.preflight import WARNINGS
from ..jobs.estimates import FIXED, Fit
from ..jobs.results import RunResults
from ..jobs.window import bandwidth
from ..kernels.compile.jit import Floats
from ..kernels.mcmc.priors import Prior
from ..models.data.periods import Frequency
from ..models.priors import PriorBand

__all__ = ["FIXED", "ReportedRun"]


class ReportedRun:
    def __init__(self, store: RunFile) -> None:
        results = RunResults(store)
        self.store, self.study, self.method = store, results.study, results.method
        self.facts = self.method.facts(self.study)
        self.makers = results.tables
        last = self.study.data.dates[-1]
        self._whole_makers = results.tables_of([fit for fit in results.listed_fits if fit.origin == last])
        self._results = results
        self.fits = [fit for fit in results.fits if fit.prior is not None]
        """Those on the whole sample whose draws can be set beside the model's priors."""
        self.modes_only = any(fit.mode_only for fit in self.fits)
        self._made: dict[object, DataFrame] = {}

    def table(self, name: str) -> DataFrame:
        """One of the run's tables, made once: do not change it. It is empty if the run has none."""
        return self._table(name, self.makers)

    def whole(self, name: str) -> DataFrame:
        """A table without the rows of earlier forecast origins."""
        by_origin = name in ("posterior", "fits", "peaks")
        return self._table(name, self._whole_makers if by_origin else self.makers)

    def warnings(self, kind: str | None = None) -> list[str]:
        """The messages of one kind, or of all."""
        rows = self.table(WARNINGS)
        return rows.loc[rows["kind"] == (kind or rows["kind"]), "message"].tolist()

    def fits_at_origins(self) -> DataFrame:
        """The table `fits` of the forecasts alone, even those from the sample's end."""
        fits = [fit for each in self._results.at_origins for fit in each.fits]
        return self._results.tables_of(fits)["fits"]() if fits else DataFrame()

    def _table(self, name: str, makers: Tables) -> DataFrame:
        make = makers.get(name, DataFrame)
        if make not in self._made:
            self._made[make] = (
                make().drop(columns="converged", errors="ignore") if self.modes_only else make()
            )
        return self._made[make]

    @property
    def prior(self) -> Prior:
        """Of `fits`, if there are any."""
        assert self.fits[0].prior is not None
        return self.fits[0].prior

    @property
    def prior_bands(self) -> Mapping[str, PriorBand]:
        """Of the parameters that have local fits."""
        return next((fit.prior_bands for fit in self._results.fits if fit.date != FIXED), {})

    def fit(self, bandwidth: str, date: str) -> Fit | None:
        return next((fit for fit in self.fits if (fit.bandwidth, fit.date) == (bandwidth, date)), None)

    def draws(self, bandwidth: str, date: str) -> dict[str, Floats]:
        """Each parameter's (chain, draw); empty if the run has none."""
        fit = self.fit(bandwidth, date)
        if fit is None or fit.mode_only or (draws := fit.draws(self.store)) is None:
            return {}
        return dict(zip(fit.names, draws.transpose(2, 0, 1), strict=True))

    def about(self, label: str) -> str:
        """A bandwidth, as a sentence."""
        if not re.fullmatch(r"T\^[\d.]+", label):
            return f"Bandwidth H = {label}."
        return f"Bandwidth H = {label} = {bandwidth(label, len(self.study.data)):.1f} periods."

    def time(self, dates: Iterable[str]) -> Floats:
        """Dates as places on an axis: 1993Q3 is 1993.5."""
        data = self.study.data
        rows = [self._rows[date] if date in self._rows else data.offset(date) for date in dates]
        numbers = data.first.number + np.array(rows, dtype=float)
        if data.frequency is Frequency.DAILY:
            return 1 + numbers / 365.2425
        return numbers / max(data.frequency.value, 1)

    def long_name(self, name: str) -> str:
        """The model's long name for a symbol or for "stderr e"; otherwise the name itself."""
        known = self.study.model.long_names if self.study.model else {}
        symbol, bracket, regime = name.partition("[")
        if symbol.startswith("stderr ") and symbol[7:] in known:
            error = ", measurement error" if symbol[7:] in self.study.data.names else ""
            return f"{known[symbol[7:]]}{error}, s.d.{bracket and ' ['}{regime}"
        return f"{known[symbol]}{bracket and ' ['}{regime}" if symbol in known else name

    def both_names(self, name: str) -> str:
        long = self.long_name(name)
        return name if long == name else f"{long} ({name})"

    @cached_property
    def normalise(self) -> str:
        """How the local fits' weights were rescaled; "" if no fit is local, or if it does not matter."""
        fits = self.table("fits")
        used = fits.loc[fits["date"] != FIXED, "normalise"].dropna() if "normalise" in fits else ()
        return next(iter(used), "")

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {date: t for t, date in enumerate(self.study.data.dates)}
