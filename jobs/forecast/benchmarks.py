"""The benchmarks' predictive densities. Each takes the data (periods, series) up to its origin."""

from collections.abc import Sequence

import numpy as np

from ...kernels.var import conjugate, primiceri
from ...kernels.var.choice import VarSample, best
from ...kernels.var.regression import Floats, autoregressions
from ..estimates import ForecastRequest, Mixture
from ..mcmc.chain import Schedule, Stepwise, run_chain
from ..mcmc.diagnostics import Mixing, diagnose_chains

LAGS = (1, 2, 3, 4)
BVAR_PERIODS = 2 * max(LAGS) + 5
BURN_IN = 400
LEAST_ESS = 20
"""Of tv-sv-bvar's one chain, for the means and variances one period on."""


def _blank(request: ForecastRequest, components: int = 1) -> Mixture:
    means, variances = np.full((2, components, request.horizon, len(request.columns)), np.nan)
    return Mixture(means, variances)


def _autoregression(series: Floats, constant: float, slope: float, variance: float, horizon: int) -> Floats:
    """The means and the variances of an AR(1), which runs on from the last value that was observed."""
    last = np.flatnonzero(~np.isnan(series))[-1]
    powers = slope ** np.arange(len(series) - 1 - last + horizon)
    means = constant * powers.cumsum() + slope * powers * series[last]
    return np.array([means, variance * np.square(powers).cumsum()])[:, -horizon:]


def ar1(values: Floats, weights: Floats | None, request: ForecastRequest) -> Mixture:
    """Least squares, or with kernel `weights` the local fit at the origin (Petrova 2016, footnote 30)."""
    found = _blank(request)
    for i, series in enumerate(values.T[request.columns]):
        w = (np.ones(len(series)) if weights is None else weights)[1:] * ~np.isnan(np.diff(series))
        used = w > 0
        x, y, w = series[:-1][used], series[1:][used], w[used]
        if len(x) > 2 and np.ptp(x):
            slope, constant = np.polyfit(x, y, 1, w=np.sqrt(w))
            variance = w @ np.square(y - constant - slope * x) / (w.sum() - 2 * (weights is None))
            moments = _autoregression(series, constant, slope, variance, request.horizon)
            found.means[0, :, i], found.variances[0, :, i] = moments
    return found


def random_walk(values: Floats, request: ForecastRequest) -> Mixture:
    found = _blank(request)
    for i, series in enumerate(values.T[request.columns]):
        steps = np.diff(series)
        if not np.isnan(steps).all():
            moments = _autoregression(series, 0.0, 1.0, np.nanmean(steps**2), request.horizon)
            found.means[0, :, i], found.variances[0, :, i] = moments
    return found


def _complete(
    values: Floats, columns: Sequence[int], least: int, skips: bool = False
) -> tuple[list[int], Floats]:
    """The columns with no gap in the `least` last periods and with shocks, and their common run of data.

    For a benchmark that `skips` them, periods in which all are missing are no gaps.
    """
    absent = np.isnan(values)
    absent &= ~(skips & absent.all(axis=1, keepdims=True))
    kept = [column for column in columns if not absent[-least:, column].any()]
    gaps = np.flatnonzero(absent[:, kept].any(axis=1))
    run = values[gaps[-1] + 1 if len(gaps) else 0 :]
    if not kept or VarSample(run[:, kept], max(LAGS)).usable.sum() < least - max(LAGS):
        return [], run[:, :0]
    floors = 1e-20 * np.nanmean(run[:, kept] ** 2, axis=0)
    moving = autoregressions(run[:, kept], max(LAGS))[1] > floors
    kept = [column for column, moves in zip(kept, moving, strict=True) if moves]
    return kept, run[:, kept]


def _placed(request: ForecastRequest, columns: list[int], means: Floats, variances: Floats) -> Mixture:
    """Moments of `columns`, in the request's order."""
    found = _blank(request, len(means))
    for i, column in enumerate(request.columns):
        if column in columns:
            j = columns.index(column)
            found.means[..., i], found.variances[..., i] = means[..., j], variances[..., j]
    return found


def bvar(values: Floats, request: ForecastRequest) -> Mixture:
    """A conjugate VAR of all series, with the lags and the shrinkage of the highest marginal likelihood."""
    columns, series = _complete(values, range(values.shape[1]), BVAR_PERIODS, skips=True)
    wanted = [column for column in request.columns if column in columns]
    if not wanted:
        return _blank(request)
    sample = VarSample(series, max(LAGS))
    lags, shrinkage = best(sample.log_marginals(LAGS, conjugate.SHRINKAGES), LAGS, conjugate.SHRINKAGES)
    x, y, _, prior = sample.regression(lags, shrinkage)
    posterior, block = conjugate.update(prior, x, y), max(2_000_000 // x.shape[1] ** 2, 1)
    places, moments = [columns.index(c) for c in wanted], []
    for done in range(0, request.draws, block):
        draws = conjugate.draw(request.random, posterior, min(block, request.draws - done))
        moments.append(sample.forecast(draws, lags, request.horizon, places))
    return _placed(request, wanted, *np.concatenate(moments, axis=1))


def tv_sv_bvar(values: Floats, columns: list[int], request: ForecastRequest) -> Mixture:
    """One chain of Primiceri's VAR. Given a draw of the parameters' future paths, the density is Gaussian."""
    columns, series = _complete(values, columns, primiceri.least_periods(len(columns)))
    if not columns:
        return _blank(request)
    sampler = primiceri.PrimiceriSampler(series)
    walks = {
        "coefficients": sampler.coefficients,
        "relations": sampler.relations,
        "volatilities": sampler.volatilities,
    }

    def sweep(_: int) -> dict[str, Floats]:
        sampler.step(request.random)
        return {name: np.vstack([walk.path[-1], walk.precision]) for name, walk in walks.items()}

    rows = run_chain(Stepwise(sweep), Schedule(BURN_IN), 0, BURN_IN + request.draws).rows
    ends = (primiceri.Ends(rows[name][:, 0], rows[name][:, 1:]) for name in walks)
    means, variances = sampler.predict(*(end.ahead(request.random, request.horizon) for end in ends))
    mixing = Mixing.of(diagnose_chains(np.hstack([means[:, 0], np.log(variances[:, 0])])[None]))
    return _placed(request, columns, means, variances)._replace(converged=mixing.converged(LEAST_ESS))
