"""Are the findings true? python -m tvdsge.scripts.constancy_study

Data are simulated from drift_study's small model, or from Smets and Wouters', under each design. A finding
of drift is false if its parameter is constant.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from rich.progress import track

from .. import run
from .. import simulate as simulated_frame
from ..jobs.outputs.constancy import LEVEL, constant_mode, model_constancy
from ..kernels.compile.jit import Floats
from ..models.data.data import Data
from ..models.data.observables import Observables, Recipe
from ..models.data.oddities import oddities
from ..models.dynare import load_model, parse_model
from ..models.model import Model
from ..models.plausibility import model_warnings
from ..models.simulation import calendar, simulate
from .drift_study import MODEL, PERIODS
from .programs import run_program, scratch_folder, write_inputs

_TIME = np.linspace(0, 1, PERIODS)
_BREAK = 1.0 * (_TIME > 0.5)
_TAILS = 5
"""Degrees of freedom of the fat-tailed shocks."""
_SIZE = "stderr e_r"
_JOB = """
method = "local-likelihood"
model.file = "model.mod"
data.file = "data.csv"
window.dates = { every = 2 }
results = { draws = 20, horizon = 0 }
"""
Paths = dict[str, Floats]


class Setting(NamedTuple):
    model: Model
    rule: str
    """The response to inflation."""
    random: np.random.Generator

    def sizes(self, factor: Callable[[], Floats]) -> Paths:
        """Each shock's, times a path of its own."""
        values = dict(zip(self.model.names, self.model.values, strict=True))
        return {f"stderr {shock}": values[f"stderr {shock}"] * factor() for shock in self.model.shocks}

    def fat_tail(self) -> Floats:
        return np.sqrt((_TAILS - 2) / self.random.chisquare(_TAILS, PERIODS))

    def wandering(self) -> Floats:
        """A break at a random date, by a factor of up to three either way; and a slow wave."""
        date, factor, phase = self.random.uniform([0.2, -1.1, 0], [0.8, 1.1, 2 * np.pi])
        return np.asarray(np.exp(factor * ((date < _TIME) - 0.5) + 0.3 * np.sin(8 * _TIME + phase)))


class Design(NamedTuple):
    paths: Callable[[Setting], Paths]
    drifts: bool = True
    gaps: bool = False


DESIGNS = {
    "constant": Design(lambda s: {}),
    "fat tails": Design(lambda s: s.sizes(s.fat_tail), drifts=False),
    "gaps and a late series": Design(lambda s: {}, gaps=True),
    "all volatilities drift": Design(lambda s: s.sizes(s.wandering)),
    "all volatilities fall by two thirds": Design(lambda s: s.sizes(lambda: 1.5 - _BREAK)),
    "break in a volatility": Design(lambda s: {_SIZE: 0.35 - 0.175 * _BREAK}),
    "trend in a volatility": Design(lambda s: {_SIZE: 0.35 - 0.175 * _TIME}),
    "break in the rule": Design(lambda s: {s.rule: 1.3 + 1.3 * _BREAK}),
    "trend in the rule": Design(lambda s: {s.rule: 1.3 + 1.3 * _TIME}),
}


def _replication(model: Model, rule: str, name: str, seed: int) -> dict[str, object]:
    design, random = DESIGNS[name], np.random.default_rng([seed, 1])
    paths = design.paths(Setting(model, rule, random))
    data = simulate(model, model.values, paths, calendar("1970Q1", PERIODS), seed)
    if design.gaps:
        gaps = random.random(data.values.shape) < 0.05
        gaps[: PERIODS // 2, seed % len(data.names)] = True
        data = Data(data.first, data.names, np.where(gaps, np.nan, data.values))
    table = pd.DataFrame(model_constancy(model, data, constant_mode(model, data, seed), seed))
    moves = table.parameter.isin(paths if design.drifts else ())
    found = table.p_adjusted < LEVEL
    return {
        "design": name,
        "any false": (found & ~moves).any(),
        "any false in the structure": (found & ~moves & (table.kind == "structure")).any(),
        "found": found[moves].mean(),
        "found, unadjusted": (table.p < LEVEL)[moves].mean(),
        "warned": _is_warned(model, data),
    }


def _is_warned(model: Model, data: Data) -> bool:
    observables = Observables(Recipe(data.names, {}), data, data)
    values = model.values_at(model.start)
    return any([*oddities(data, observables.marks), *model_warnings(model, values, observables)])


def _choice(model: Model, name: str, seed: int) -> dict[str, object]:
    """By a whole run."""
    paths = DESIGNS[name].paths(Setting(model, "", np.random.default_rng(seed)))
    with scratch_folder() as folder:
        write_inputs(folder, model, simulated_frame(model, PERIODS, params=paths, seed=seed))
        (folder / "job.toml").write_text(_JOB)
        rows = run(folder / "job.toml", ranks=1, quiet=True).table("bandwidth_choice")
    constant = rows.set_index("bandwidth").loc["fixed"]
    return {
        "design": name,
        "constant is best or within an error": -constant.difference <= constant.error,
        "local is best": not constant.best,
        "unreliable dates": rows.unreliable.sum() / rows.dates.sum(),
    }


def constancy_study(replications: int = 200, large: bool = False, choices: int = 0) -> None:
    """Print the shares of samples with a false finding or a warning, and of drifts that are found.

    With `choices`, that of so many runs of the small model which choose each bandwidth.
    """
    small = parse_model(MODEL, "model")
    model, rule = (load_model("sw2007"), "r_pi") if large else (small, "phi")
    cases = list(product(DESIGNS, range(replications)))
    tests = [_replication(model, rule, *case) for case in track(cases, "Testing")]
    cases = list(product(("constant", "all volatilities fall by two thirds"), range(choices)))
    for rows in filter(None, [tests, [_choice(small, *case) for case in track(cases, "Estimating")]]):
        print(pd.DataFrame(rows).groupby("design", sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    run_program(constancy_study)
