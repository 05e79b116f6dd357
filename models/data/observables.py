"""Observables as formulas over raw columns, so that they can be rebuilt as at any earlier date."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .data import Data


@dataclass(frozen=True)
class Observables:
    columns: Data
    series: Mapping[str, str]
    names: tuple[str, ...]
    first: int
    last: int
    """The sample's ends, as rows of `columns`."""

    def until(self, last: int) -> Data:
        """The sample up to that row of `columns`, built from nothing later."""
        known = self.columns.rows(self.first, last + 1)
        return Data(known.first, self.names, np.column_stack([known.column(name) for name in self.names]))
