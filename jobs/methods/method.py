"""What a method is: all that the rest of the program knows of it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...models.switching.model import RegimeChain
from ...models.warnings import WarningRecord
from ..columns import Columns
from ..config.schema import Job
from ..config.study import Study
from ..estimates import Estimates, Fit, Output
from ..forecast.design import Case


class Facts(NamedTuple):
    """What the report must know of a run that its tables do not say."""

    advice: str = "Raise sampler.draws and run the job again."
    """For fits that have not converged. It names only keys that the method takes.

    The report fills in {draws} and {target_ess}, with values that should suffice for the run.
    """
    whole_fit: str = "the constant fit"
    """What to call the fit whose date is "fixed"."""
    bayesian: bool = True
    """Whether the draws come from a posterior, and not from resampling."""
    closed_form: bool = False
    """Whether fits without chains are exact."""
    keeps_unstable: bool = False
    """Whether the responses include explosive draws."""
    enough_stable: int = 0
    """The effective stable draws that suffice for the results that use no others."""
    regime_chains: Sequence[RegimeChain] = ()


@dataclass(frozen=True)
class Method:
    """Its functions raise SettingError or InputError for a study that it cannot take."""

    job: type[Job]
    """The schema of its job file: `Job`, or a subclass with its own tables."""
    estimate: Callable[[Study], Sequence[Estimates]]
    """Its fits on the whole sample."""
    estimate_at_origins: Callable[[Study, Sequence[Case]], Sequence[Estimates]] = lambda study, cases: ()
    """The fits for the cases of a [forecast] table, in their order. There is at least one case."""
    outputs: Callable[[Study, Sequence[Fit]], Sequence[Output]] = lambda study, fits: ()
    """What is derived from the fits on the whole sample, such as `model_outputs`."""
    columns: Callable[[Study], Columns] = lambda study: {}
    """Added to each of its tables."""
    warnings: Callable[[Study], Iterable[WarningRecord]] = lambda study: ()
    """Its own, before any sampling, beside those of the data and the model."""

    sections: tuple[str, ...] = (".forecasts", ".constancy", ".paths")
    """The modules whose sections lead its report. A name with a dot in front is in reports/sections."""
    facts: Callable[[Study], Facts] = lambda study: Facts()
