"""From a VAR job to its fits and its own tables."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import prod

import numpy as np
from pandas import DataFrame

from ....errors import InputError, SettingError
from ....hpc.plan import Array, Plan, Reader
from ...columns import Columns, Tables, filled, grid, stack
from ...config.study import Study
from ...estimates import FIXED, Done, Estimates
from ...forecast.design import Case, require_periods
from ...mcmc.sampler import BURN_IN
from ...outputs.constancy import CONSTANCY, NO_TEST
from ...outputs.responses import change_rows, changes_table
from ...statistics import STATISTICS
from ...window import chosen_dates
from ..method import Facts, Method
from .quantities import PARAMETERS, parameter_names
from .stability import ENOUGH_STABLE, Stability, needs_stability
from .var_constancy import var_constancy
from .var_fits import VarAtOrigin, VarFit
from .var_job import HEEDS_DUMMIES, VarJob, estimator_of, least_periods, quantities_of
from .var_stages import CHANGES, CHOICE, DATES, MIXING, PAIRS, VarPlace, VarStages
from .var_warnings import var_warnings

_COLUMNS = {
    "measures": ("measure", "variable", "horizon"),
    "responses": ("shock", "variable", "size", "horizon"),
    "shares": ("shock", "variable", "horizon"),
}
"""That name each quantity of a group, if it is not a parameter."""
_QUANTITIES = {"responses": "irf", "shares": "variance"}


class VarEstimates(Estimates):
    """On the whole sample, without its initial conditions."""

    def __init__(self, study: Study) -> None:
        job = study.job_as(VarJob)
        self.estimator = estimator = estimator_of(study, study.data)
        self.data = data = study.data.rows(estimator.sample.skip, len(study.data))
        rows = chosen_dates(job.window, data)
        bandwidths = job.window.bandwidths if estimator.drifts and rows else []
        try:
            pairs = [(data.index(before), data.index(after)) for before, after in job.results.changes]
        except InputError as error:
            raise SettingError("results.changes", str(error)) from None
        if pairs and not (bandwidths and estimator.counts.draws):
            raise SettingError(
                "results.changes", "needs parameters that drift, window.dates and sampler.draws."
            )
        windows: list[str | None] = [*bandwidths]
        places = [VarPlace(w, row) for w in range(len(windows)) for row in rows]
        changes = [
            (VarPlace(w, before), VarPlace(w, after)) for w in range(len(windows)) for before, after in pairs
        ]
        if job.window.fixed or not bandwidths:
            places.append(VarPlace(len(windows)))
            windows.append(None)
        self.stages = VarStages(
            estimator, quantities_of(job, estimator), job.seed, data.dates, windows, places, changes
        )
        self.drop = self.stages.quantities.drop_unstable
        self.labels = self.stages.quantities.labels(estimator)
        groups = PARAMETERS if estimator.counts.draws else parameter_names(estimator)
        self.parameters = {group: np.array(self.labels[group], object) for group in groups}
        self.fits: list[VarFit] = [self._fit(place, unit) for unit, place in enumerate(places)]

    def _fit(self, place: VarPlace, unit: int) -> VarFit:
        window, dates = self.stages.windows[place.window], self.stages.dates
        keys = (dates[-1], window, dates[place.row]) if window else (dates[-1], FIXED, FIXED)
        stored, mixed = (DATES, unit), (MIXING, place.window)
        return VarFit(*keys, self.estimator, window, place.row, self.parameters, stored, mixed, self.drop)

    def plan(self, plan: Plan) -> Done:
        plan.documents[BURN_IN] = str(self.estimator.counts.burn_in)
        plan.documents[HEEDS_DUMMIES] = str(self.estimator.sample.prior_heeds_dummies)
        return {fit: [task] for fit, task in zip(self.fits, self.stages.plan(plan), strict=True)}

    def tables(self, store: Reader) -> Tables:
        tables: Tables = {CONSTANCY: lambda: stack([self._constancy(store)])}
        if self.estimator.counts.draws:
            tables["measures"] = lambda: self._summaries(store, "measures").astype({"horizon": "Int64"})
            tables["irf"] = partial(self._summaries, store, "responses")
            tables["variance"] = partial(self._summaries, store, "shares", ["mean"])
        if self.stages.changes:
            tables["changes"] = lambda: changes_table(self._changes(store)).dropna(
                subset="probability_higher", ignore_index=True
            )
        if self.estimator.chooses:
            tables["selection"] = lambda: stack(self._selection(store))
        return tables

    def _constancy(self, store: Reader) -> Columns:
        """With the lags of the constant fit, or else of the last bandwidth."""
        window = len(self.stages.windows) - 1
        if self.estimator.chooses and not store.count(CHOICE, window):
            return NO_TEST
        return var_constancy(
            self.estimator, self.stages.prior(store, window), self.data.dates, self.stages.seed
        )

    def _names(self, group: str) -> dict[str, Array]:
        frame = DataFrame(self.labels[group], columns=_COLUMNS.get(group, ["parameter"]))
        return {column: frame[column].to_numpy() for column in frame}

    def _summaries(self, store: Reader, group: str, columns: Sequence[str] = STATISTICS) -> DataFrame:
        names, of_stable = self._names(group), needs_stability(group, self.drop)
        return stack(
            {"bandwidth": fit.bandwidth, "date": fit.date}
            | filled(names, store.rows(*fit.stored, group), columns)
            | {"converged": fit.parameters_converged(store) and not (of_stable and fit.few_stable(store))}
            for fit in self.fits
        )

    def _changes(self, store: Reader) -> Iterator[Columns]:
        for unit, (before, after) in enumerate(self.stages.changes):
            pair = self._fit(before, 0), self._fit(after, 0)  # For their keys and chains only.
            mixed = pair[0].parameters_converged(store)
            few_stable = self._stable_pairs(store, unit).too_few(pair[0].mixing(store).least_ess)
            for group in self.labels:
                names = self._names(group)
                kind: Columns = {"quantity": _QUANTITIES.get(group, "parameter")}
                if "measure" in names:
                    names["quantity"] = names.pop("measure")
                rows = change_rows(store, pair, kind, names, store.rows(CHANGES, unit, group))
                yield rows | {"converged": mixed and not (few_stable and needs_stability(group, self.drop))}

    def _stable_pairs(self, store: Reader, unit: int) -> Stability:
        """An earlier release did not count them. They are then reckoned from those of the dates with fits."""
        if store.holds(CHANGES, PAIRS):
            return Stability(*store.rows(CHANGES, unit, PAIRS).ravel())
        places, pair = self.stages.places, self.stages.changes[unit]
        known = [self.fits[places.index(place)].stability(store) for place in pair if place in places]
        draws = self.estimator.draws(self.stages.windows[pair[0].window])
        return Stability(draws, draws * prod(each.stable / each.draws for each in known if each.draws))

    def _selection(self, store: Reader) -> Iterator[Columns]:
        estimator = self.estimator
        for unit, window in enumerate(self.stages.windows):
            dates = self.stages.dates if window and estimator.drifting else [FIXED]
            names = grid(
                bandwidth=[window or FIXED], date=dates, lags=estimator.lags, shrinkage=estimator.shrinkages
            )
            yield filled(names, store.rows(CHOICE, unit, "log_marginal"), ["log_marginal"])


class VarOrigins(Estimates):
    """They need no tasks before their forecasts."""

    def __init__(self, study: Study, cases: Sequence[Case]) -> None:
        job, fits = study.job_as(VarJob), []
        parameters: dict[str, Array] = {}
        for case in cases:
            require_periods(case.data, len(case.data) - 1, least_periods(job), "this VAR")
            estimator, origin = estimator_of(study, case.data), case.data.label(len(case.data) - 1)
            window = case.bandwidth if case.model != FIXED and estimator.drifts else None
            parameters = parameters or {k: np.array(v, object) for k, v in parameter_names(estimator).items()}
            keys = (origin, window, origin) if window else (origin, FIXED, FIXED)
            stored, last = (case.stage, case.unit), estimator.sample.periods - 1
            drop = job.var.unstable == "drop"
            fits.append(
                VarAtOrigin(*keys, estimator, window, last, parameters, stored, stored, drop, case.data.names)
            )
        self.fits = fits

    def plan(self, plan: Plan) -> Done:
        return dict.fromkeys(self.fits, ())


METHOD = Method(
    VarJob,
    lambda study: [VarEstimates(study)],
    lambda study, cases: [VarOrigins(study, cases)],
    warnings=var_warnings,
    sections=(".forecasts", ".constancy", ".trends", ".paths"),
    facts=lambda study: Facts(
        closed_form=True,
        keeps_unstable=study.job_as(VarJob).var.unstable == "keep",
        enough_stable=ENOUGH_STABLE,
    ),
)
