"""A run as the sections of the report see it."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from pandas import DataFrame

from ..hpc.store import Run
from ..jobs.methods import tables
from ..jobs.study import Study
from ..kernels.jit import Floats
from ..models.data.periods import Frequency

FIXED = "fixed"


class Source:
    def __init__(self, store: Run) -> None:
        self.store = store
        self.study = Study.from_documents(store.documents)
        self.makers = tables(self.study, store)
        self._made: dict[str, DataFrame] = {}

    def table(self, name: str) -> DataFrame:
        """One of the run's tables, made once: do not change it. It is empty if the run has none."""
        if name not in self._made:
            self._made[name] = self.makers[name]() if name in self.makers else DataFrame()
        return self._made[name]

    def whole(self, name: str) -> DataFrame:
        """A table's rows for the whole sample, without those of earlier forecast origins."""
        frame = self.table(name)
        return frame[frame["origin"] == self.study.data.dates[-1]] if "origin" in frame else frame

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
            return f"{known[symbol[7:]]}, s.d.{bracket and ' ['}{regime}"
        return f"{known[symbol]}{bracket and ' ['}{regime}" if symbol in known else name

    def both_names(self, name: str) -> str:
        long = self.long_name(name)
        return name if long == name else f"{long} ({name})"

    @cached_property
    def weighting(self) -> str:
        """The kernel and the normalisation, as a sentence; "" if no fit is local."""
        fits = self.table("fits")
        if "normalise" not in fits or not len(
            local := fits[fits["date"] != FIXED].dropna(subset="normalise")
        ):
            return ""
        total = {"2H+1": "2H+1", "effective": 'the effective sample size ("effective")'}
        kernel = self.study.job.window.kernel.capitalize()
        return f"{kernel} kernel, weights summing to {total[local['normalise'].iloc[0]]}."

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {date: t for t, date in enumerate(self.study.data.dates)}
