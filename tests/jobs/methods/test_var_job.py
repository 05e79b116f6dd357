"""method = "var" from the job file to the tables."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from runs import finished_tables
from scipy import stats
from statsmodels.tsa.api import VAR

from tvdsge.errors import InputError
from tvdsge.hpc.store.run_file import open_run
from tvdsge.jobs.config.study import load_study
from tvdsge.jobs.methods.var import summaries
from tvdsge.jobs.planner import build_plan
from tvdsge.kernels.var import conjugate
from tvdsge.kernels.var.choice import VarSample
from tvdsge.reports.reported_run import ReportedRun
from tvdsge.reports.sections import trends as var_section
from tvdsge.scripts import var_monte_carlo

JOB = """
method = "var"
[data]
file = "us_var4"
sample = ["1959Q3", "1999Q4"]
[var]
variables = ["inflation", "unemployment", "tbill"]
[window]
bandwidths = [12]
dates = ["1965Q1", "1981Q1"]
[sampler]
draws = 200
[results]
horizon = 6
horizons = [1, 4]
"""


def study_of(folder, overrides):
    (folder / "job.toml").write_text(JOB)
    return load_study(folder / "job.toml", overrides)


def run(folder, overrides=None, name="run", **settings):
    study = study_of(folder, overrides or {})
    return finished_tables(study, folder / name, **settings), study.data


def at(frame, date, *index):
    return frame[frame.date == date].set_index(list(index) or "parameter").sort_index()


def window(periods, centre, H=12):
    raw = np.exp(-0.5 * ((np.arange(periods) - centre) / H) ** 2)
    return raw * raw.sum() / (raw @ raw)


def test_a_vague_prior_gives_weighted_least_squares_with_an_exogenous_series(tmp_path):
    found, data = run(
        tmp_path, {"var.shrinkage": 1e6, "var.exogenous": ["commodity_inflation"], "sampler.draws": 0}
    )
    assert set(found) == {"posterior", "fits", "constancy", "warnings"}
    y, names = data.values[:, :3], data.names[:3]
    design = np.c_[y[1:-1], y[:-2], np.ones(160), data.column("commodity_inflation")[2:]]
    regressors = [f"{name}(-{lag})" for lag in (1, 2) for name in names] + ["constant", "commodity_inflation"]
    for date, weights in (("1981Q1", window(160, 84)), ("fixed", np.ones(160))):
        for equation, name in enumerate(names):
            means = at(found["posterior"], date)["mean"][[f"{name}: {regressor}" for regressor in regressors]]
            np.testing.assert_allclose(
                means, sm.WLS(y[2:, equation], design, weights).fit().params, atol=1e-4
            )


def test_one_variable_with_no_lags_is_the_normal_gamma_regression(tmp_path):
    found, data = run(tmp_path, {"var": {"variables": "tbill", "exogenous": "inflation", "lags": 0}})
    y, weights = data.column("tbill"), window(162, 22)
    fit = sm.WLS(y, sm.add_constant(data.column("inflation")), weights).fit()
    dof, squares = 3 + weights.sum(), y.var(ddof=1) + fit.ssr
    slope = stats.t(dof, fit.params[1], np.sqrt(fit.normalized_cov_params[1, 1] * squares / dof))
    variance = stats.invgamma(dof / 2, scale=squares / 2)
    table = at(found["posterior"], "1965Q1")[["mean", "sd", "q05", "q84"]]
    np.testing.assert_allclose(
        table.loc["tbill: inflation"], [slope.mean(), slope.std(), *slope.ppf([0.05, 0.84])], rtol=1e-4
    )
    mean = variance.expect(np.sqrt)
    expected = [mean, np.sqrt(variance.mean() - mean**2), *np.sqrt(variance.ppf([0.05, 0.84]))]
    np.testing.assert_allclose(table.loc["stderr tbill"], expected, rtol=1e-4)
    trend = at(found["measures"], "1965Q1", "measure").loc["trend"]
    assert trend.q50 == pytest.approx(np.average(y, weights=weights), abs=0.3 * trend.sd)


def test_derived_results_on_a_long_sample_are_those_of_statsmodels(tmp_path):
    rng, y = np.random.default_rng(0), np.zeros((20000, 3))
    first = np.array([[0.6, -0.1, 0.1], [0.1, 0.5, 0.0], [0.3, -0.2, 0.4]])
    errors = rng.standard_normal(y.shape) @ np.array([[1, 0.5, 0.8], [0, 2, -0.6], [0, 0, 0.5]]) + [1, 2, 3]
    for t in range(2, len(y)):
        y[t] = first @ y[t - 1] + 0.2 * y[t - 2] + errors[t]
    pd.DataFrame(y, columns=["p", "u", "r"]).to_csv(tmp_path / "long.csv", index=False)
    changes = {
        "data": {"file": "long.csv"},
        "var": {"shrinkage": 10, "activism": {"rate": "r", "inflation": "p"}},
        "window.dates": [],
    }
    found, _ = run(
        tmp_path,
        changes | {"results.cumulate": ["u"], "results.variables": ["r", "u"], "results.shocks": ["u", "p"]},
    )
    fit = VAR(y).fit(2)
    factor, paths, variance = np.linalg.cholesky(fit.sigma_u), fit.orth_ma_rep(6), fit.acf(2)[0].diagonal()
    irf = at(found["irf"], "fixed", "shock", "variable", "size", "horizon").q50
    np.testing.assert_allclose(irf["p", "r", "sd"], paths[:, 2, 0], atol=0.01)
    np.testing.assert_allclose(irf["u", "u", "unit"], paths[:, 1, 1].cumsum() / factor[1, 1], atol=0.02)
    shares = at(found["variance"], "fixed", "shock", "variable", "horizon")["mean"]
    np.testing.assert_allclose(shares["p", "r"], fit.fevd(4).decomp[2, [0, 3], 0], atol=0.005)
    measures = at(found["measures"], "fixed", "measure", "variable").q50
    expected = {
        ("trend", "r"): fit.mean()[2],
        ("sd", "u"): np.sqrt(variance[1]),
        ("persistence", "r"): 1 - fit.mse(4)[[0, 3], 2, 2] / variance[2],
        ("activism", "r"): fit.coefs[:, 2, 0].sum() / (1 - fit.coefs[:, 2, 2].sum()),
    }
    for key, value in expected.items():
        np.testing.assert_allclose(measures[key], value, rtol=0.02)
    structure, recursive = (
        at(found["posterior"], "fixed").q50,
        sm.OLS(fit.resid[:, 2], fit.resid[:, :2]).fit(),
    )
    assert structure["r: u(0)"] == pytest.approx(recursive.params[1], abs=0.002)
    assert structure["structural stderr r"] == pytest.approx(np.sqrt(recursive.scale), rel=0.002)
    assert structure["corr u, r"] == pytest.approx(fit.resid_corr[1, 2], abs=0.003)


MIXES = {
    "1": ({"var.volatility": "fixed"}, ["stderr tbill", "tbill: inflation(0)"], ["tbill: tbill(-1)"]),
    "2": ({"var.coefficients": "fixed"}, ["tbill: constant"], ["stderr tbill", "tbill: inflation(0)"]),
    "3": (
        {"var.volatility": "fixed", "var.coefficients": ["inflation"], "var.lags": "best"},
        ["stderr tbill", "tbill: tbill(-1)", "tbill: constant"],
        ["tbill: inflation(-1)"],
    ),
    "4": ({"var.coefficients": ["constant"]}, ["tbill: tbill(-2)"], ["stderr tbill", "tbill: constant"]),
    "constant relations": (
        {"var.contemporaneous": "fixed"},
        ["tbill: inflation(0)"],
        ["structural stderr tbill"],
    ),
    "constant sizes": (
        {"var.volatility": "fixed", "var.contemporaneous": "drifting"},
        ["structural stderr tbill"],
        ["tbill: inflation(0)"],
    ),
}


@pytest.mark.parametrize("mix", MIXES)
def test_each_mix_holds_what_it_should_and_lets_the_rest_drift(tmp_path, mix):
    overrides, held, drifting = MIXES[mix]
    found, _ = run(
        tmp_path,
        overrides | {"sampler": {"draws": 60, "chains": 2}, "results.changes": [["1965Q1", "1981Q1"]]},
    )
    early, late = (at(found["posterior"], date)["mean"] for date in ("1965Q1", "1981Q1"))
    np.testing.assert_allclose(early[held], late[held], rtol=1e-9)
    assert (np.abs(early[drifting] / late[drifting] - 1) > 1e-3).all()
    assert (found["changes"].set_index("parameter").probability_higher[held] == 0.5).all()
    fits = found["fits"].set_index("date")
    assert not fits.converged["1965Q1"] and fits.converged["fixed"] and fits.draws["1965Q1"] == 60
    assert not at(found["irf"], "1981Q1", "shock").converged.any()


@pytest.mark.slow
def test_a_chain_is_the_same_in_time_slices_and_when_extended(tmp_path):
    job = {"var.coefficients": ["tbill"], "sampler": {"draws": 130, "burn_in": 5, "chains": 4}}
    whole, _ = run(tmp_path, job, "whole")
    run(tmp_path, job | {"sampler.draws": 23}, "parts", time_slice=1e-3)
    parts, _ = run(tmp_path, job | {"sampler.draws": 130}, "parts")
    for name, table in whole.items():
        pd.testing.assert_frame_equal(table, parts[name], check_exact=True)
    assert (whole["fits"].rhat.dropna() < 1.05).all() and (whole["fits"].ess.dropna() > 150).all()


def test_the_choice_is_the_best_of_the_selection_table(tmp_path):
    found, data = run(
        tmp_path, {"var.lags": "best", "var.shrinkage": "best", "var.max_lags": 3, "sampler.draws": 0}
    )
    selection, fits = found["selection"], found["fits"].set_index("date")
    for date in ("1981Q1", "fixed"):
        rows = selection[selection.bandwidth == fits.bandwidth[date]]
        choice = rows.groupby(["lags", "shrinkage"]).log_marginal.sum().idxmax()
        assert choice == (fits.lags[date], fits.shrinkage[date])
        assert at(rows, date, "lags", "shrinkage").log_marginal[choice] == pytest.approx(
            fits.log_marginal[date]
        )
        assert len(at(found["posterior"], date)) == 3 * (3 * choice[0] + 1) + 3
    x, y, _, prior = VarSample(data.values, 3).regression(1, 0.3)
    expected = conjugate.log_marginal(prior, conjugate.update(prior, x, y, window(159, 83)))
    assert at(selection, "1981Q1", "lags", "shrinkage").log_marginal[1, 0.3] == pytest.approx(expected)


def test_the_probability_of_a_change_is_that_of_two_independent_variances(tmp_path):
    overrides = {
        "var.variables": "unemployment",
        "sampler.draws": 20000,
        "window.dates": ["1965Q1", "1968Q1"],
    }
    found, _ = run(tmp_path, overrides | {"results.changes": [["1965Q1", "1968Q1"]], "results.horizon": 0})
    dofs = found["fits"].observations[:2].to_numpy() + 3
    medians = np.array(
        [at(found["posterior"], date).q50["stderr unemployment"] for date in ("1965Q1", "1968Q1")]
    )
    scales = medians**2 * stats.chi2.median(dofs) / dofs
    probability = found["changes"].set_index("parameter").probability_higher["stderr unemployment"]
    assert probability == pytest.approx(stats.f.sf(scales[0] / scales[1], *dofs), abs=0.012)


def test_explosive_draws_are_counted_and_kept_only_on_request(tmp_path):
    series = 1.1 ** np.arange(60) + np.random.default_rng(0).standard_normal(60) / 10
    pd.DataFrame({"x": series}).to_csv(tmp_path / "boom.csv", index=False)
    job = {"data": {"file": "boom.csv"}, "var": {"lags": 1}, "window.dates": []}
    dropped, _ = run(tmp_path, job)
    assert dropped["fits"].unstable.item() == 200 and dropped["irf"].q50.isna().all()
    kept, _ = run(tmp_path, job | {"var.unstable": "keep"}, "kept")
    assert kept["measures"].q50.isna().all()
    assert kept["irf"].query("size == 'unit'").q50.iloc[-1] == pytest.approx(1.1**6, rel=0.01)


def test_summaries_of_draws_are_numpys():
    draws = np.random.default_rng(0).standard_normal((57, 4))
    draws[[3, 9]] = np.nan
    quantiles = np.nanquantile(draws, [0.05, 0.16, 0.5, 0.84, 0.95], axis=0)
    expected = np.vstack([np.nanmean(draws, axis=0), np.nanstd(draws, axis=0, ddof=1), quantiles])
    np.testing.assert_allclose(summaries.of_draws(draws), expected.T)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"var.lags": "many"}, 'var.lags.*whole number to 100 or "best"'),
        ({"var.shrinkage": 0}, "var.shrinkage.*1e-6"),
        ({"var.lags": 80}, "80 lags need 165 periods"),
        ({"var.variables": ["inflation", "tbil"]}, "tbill"),
        ({"var.coefficients": ["tbil"]}, "not a regressor. Did you mean 'tbill'"),
        ({"var.exogenous": ["tbill"]}, "two different regressors"),
        ({"var.lags": 0, "var.constant": False}, "0 regressors"),
        ({"var.activism": {"rate": "r", "inflation": "inflation"}}, "var.activism.*not a variable"),
        ({"results.changes": [["1959Q4", "1980Q1"]]}, "results.changes.*1960Q1 to 1999Q4"),
        ({"var.volatility": "fixed", "sampler.draws": 0}, "no closed form"),
        ({"sampler.draws": 10**7}, "sampler.draws.*limit"),
        ({"data.series": {"tbill": "0 * inflation + 2"}}, "tbill is constant"),
        ({"data": {"file": "us_panel"}, "var": {"coefficients": "fixed"}}, "15,225 constant coefficients"),
        (
            {"data": {"file": "gap.csv"}, "var": {}, "window.dates": "all"},
            "needs 7 periods with all their series.*Leave out x",
        ),
    ],
)
def test_bad_settings_are_refused_by_name(tmp_path, overrides, message):
    (tmp_path / "gap.csv").write_text(
        "date,x\n" + "".join(f"{2000 + t},{t**2 % 7 if t % 3 != 1 else ''}\n" for t in range(20))
    )
    with pytest.raises(InputError, match=message):
        build_plan(study_of(tmp_path, overrides), {})


def test_bands_cover_in_the_third_monte_carlo_design():
    scores = np.array([var_monte_carlo.replicate("III", 300, r)["all drifts"] for r in range(40)])
    _, _, coefficients, _, _, _, covariances, _ = var_monte_carlo.summarise(scores)
    assert coefficients == pytest.approx(0.95, abs=0.025) and covariances == pytest.approx(0.95, abs=0.025)


FORECAST = {"window.dates": [], "forecast": {"origins": "1989Q4", "horizon": 3, "draws": 4000}}


def test_the_one_step_density_is_the_student_t_of_the_last_dates_posterior(tmp_path):
    found, data = run(tmp_path, FORECAST | {"var.unstable": "keep", "var.exogenous": "commodity_inflation"})
    known, outturn = data.values[:122], data.values[122]
    x, y, _, prior = VarSample(known[:, :3], 2, exogenous=known[:, 3:]).regression(2, 0.2)
    row = np.r_[known[-1, :3], known[-2, :3], 1, known[-1, 3]]
    forecasts = found["forecasts"].query("horizon == 1").set_index(["model", "variable"])
    assert "commodity_inflation" not in forecasts.index.get_level_values("variable")
    for model, weights in (("time-varying", window(120, 119)), ("fixed", None)):
        mean, precision, scale, dof = conjugate.update(prior, x, y, weights)
        spread = np.sqrt(scale[2, 2] * (1 + row @ np.linalg.solve(precision, row)) / (dof - 2))
        exact, tbill = stats.t(dof - 2, row @ mean[:, 2], spread), forecasts.loc[model, "tbill"]
        np.testing.assert_allclose(
            tbill[["q05", "q50", "q84"]].astype(float), exact.ppf([0.05, 0.5, 0.84]), atol=0.03 * spread
        )
        assert tbill.log_score == pytest.approx(exact.logpdf(outturn[2]), abs=0.02)


@pytest.mark.parametrize("mix", ["closed form", "1", "2", "3", "constant relations"])
def test_every_variant_forecasts_without_later_data(tmp_path, mix):
    job = (MIXES[mix][0] if mix in MIXES else {"var.shrinkage": "best"}) | FORECAST | {"forecast.draws": 40}
    job |= {"sampler": {"draws": 30, "chains": 2}, "window.bandwidths": "T^0.5", "results.horizon": 0}
    whole, cut = (
        run(tmp_path, job | {"data.sample": ["1959Q3", last]}, last)[0] for last in ("1999Q4", "1989Q4")
    )
    columns = ["model", "variable", "horizon", "mean", "sd", "q05", "converged"]
    pd.testing.assert_frame_equal(whole["forecasts"][columns], cut["forecasts"][columns], check_exact=True)
    assert len(whole["forecasts"].dropna(subset="log_score")) == 18
    assert whole["forecasts"].query("model == 'time-varying'").converged.all() == (mix not in MIXES)


def test_the_report_states_the_choice_the_unstable_draws_and_the_trend(tmp_path):
    overrides = {"var.lags": "best", "var.activism": {"rate": "tbill", "inflation": "inflation"}}
    found, _ = run(tmp_path, overrides | {"window.dates": ["1975Q1", "1992Q1"], "sampler.draws": 400})
    with open_run(tmp_path / "run") as store:
        implied, fitting = var_section.sections(ReportedRun(store))
    assert [block.name for block in implied.blocks] == ["trends", "volatility", "persistence", "activism"]
    trend = at(found["measures"], "1975Q1", "measure", "variable").q50["trend", "inflation"]
    assert f"{trend:.2f} in 1975Q1" in implied.findings[0]
    fits = found["fits"].set_index("date")
    assert f"H = 12 the marginal likelihood chooses {fits.lags['1975Q1']} lag" in fitting.findings[0]
    assert fitting.findings[-1].startswith(f"{fits.unstable.sum() / 1200:.1%} of the draws are unstable")
