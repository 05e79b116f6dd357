"""Leave-one-out scores and the data's share, for a normal mean, where both have a closed form."""

import numpy as np
import pandas as pd
import pytest
from runs import finished_tables
from scipy import stats

from tvdsge.jobs.config.study import load_study
from tvdsge.jobs.statistics import data_share
from tvdsge.kernels.mcmc.pareto import fit_pareto, smoothed_weights

PERIODS, PRIOR_SD, H = 60, 0.5, 4
MODEL = f"""
var y; varexo e; parameters mu; mu = 0; model(linear); y = mu + e; end; shocks; var e; stderr 1; end;
varobs y; estimated_params; mu, normal_pdf, 0, {PRIOR_SD}; end;
"""
JOB = f"""
method = "local-likelihood"
model.file = "m.mod"
data.file = "d.csv"
window = {{ bandwidths = [{H}], dates = {{ every = 6 }} }}
results.draws = 20
"""
Y = np.random.default_rng(0).standard_normal(PERIODS) + 3.0 * (np.arange(PERIODS) >= 30)
ROWS = [*range(0, PERIODS, 6), PERIODS - 1]


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("choice")
    pd.DataFrame({"y": Y}, pd.period_range("1990Q1", periods=PERIODS, freq="Q")).to_csv(folder / "d.csv")
    (folder / "m.mod").write_text(MODEL)
    (folder / "j.toml").write_text(JOB)
    return finished_tables(load_study(folder / "j.toml"), folder / "run")


def window(t):
    raw = np.exp(-0.5 * ((np.arange(PERIODS) - t) / H) ** 2)
    return raw * (2 * H + 1) / raw.sum()


def refitted_score(weights, t):
    weights = weights * (np.arange(PERIODS) != t)
    precision = weights.sum() + PRIOR_SD**-2
    return stats.norm.logpdf(Y[t], weights @ Y / precision, np.sqrt(1 + 1 / precision))


def test_the_scores_are_those_of_refits(tables):
    local, constant = np.array(
        [[refitted_score(w, t) for w in (window(t), np.ones(PERIODS))] for t in ROWS]
    ).T
    rows = tables["bandwidth_choice"].set_index("bandwidth")
    assert rows.log_score.to_dict() == pytest.approx({"fixed": constant.sum(), str(H): local.sum()}, abs=0.3)
    assert rows.best.to_dict() == {"fixed": False, str(H): True}
    assert rows.error["fixed"] == pytest.approx(stats.sem(local - constant) * len(ROWS), rel=0.1)


def test_the_data_share_is_the_share_of_the_precision(tables):
    shares = tables["posterior"].groupby("bandwidth").data_share.mean()
    expected = {label: n / (n + PRIOR_SD**-2) for label, n in (("fixed", PERIODS), (str(H), 2 * H + 1))}
    assert shares.to_dict() == pytest.approx(expected, abs=0.03)


def test_a_scale_far_above_its_prior_is_still_the_datas():
    rows = {"q16": [0.9, 0.9], "q50": [1.0, 1.0], "q84": [1.1, 1.1]}
    found = data_share(rows, np.array([[0.04, 0.2, True], [0.04, 0.2, False]]))["data_share"]
    assert found == pytest.approx([1 - (0.2 / 0.8) ** 2, 0])


@pytest.mark.parametrize("shape", [-0.2, 0.3, 0.9])
def test_the_pareto_fit_is_near_scipys(shape):
    x = np.sort(stats.genpareto.rvs(shape, scale=2, size=2000, random_state=1))
    assert fit_pareto(x) == pytest.approx(np.delete(stats.genpareto.fit(x, floc=0), 1), abs=0.03)


def test_heavy_weights_are_tamed_and_flagged_and_equal_ones_are_left():
    logs = 4 * np.random.default_rng(0).standard_normal(500)
    logs[0] = logs.max() + 5
    weights, shape = smoothed_weights(logs)
    assert shape > 0.7 and weights[0] < np.exp(logs[0]) / np.exp(logs).sum()
    weights, shape = smoothed_weights(np.zeros(500))
    assert shape < 0.7 and np.ptp(weights) == 0
