"""Every method gives the same tables on one rank and on three."""

from pathlib import Path

import pandas as pd
import pytest

import tvdsge

SMALL = Path(__file__).parent / "hpc/small"
MODEL = f"model.file = '{SMALL / 'small.mod'}'\n"
DATES = "window.dates = { every = 20 }\n"
CHAINS = "sampler = { chains = 2, draws = 1000 }\n"
JOBS = {
    "local-likelihood": MODEL
    + DATES
    + CHAINS
    + "forecast = { origins = ['2013Q1', '2013Q2'], benchmarks = ['ar1'] }",
    "var": DATES + "var = { variables = ['x', 'y'], lags = 1 }",
    "volatility": MODEL + DATES + CHAINS,
    "switching": MODEL
    + CHAINS
    + "regimes.starts = 12\n[[switching]]\nname = 'v'\nparameters = ['stderr e_x']",
    "distance": MODEL + DATES + "distance = { lags = 1, shock = 'all', resamples = 8, fixed_starts = 4 }",
}


@pytest.mark.slow
@pytest.mark.parametrize("method", JOBS)
def test_one_rank_and_three_agree(method, tmp_path):
    job = tmp_path / "job.toml"
    job.write_text(f"method = '{method}'\ndata.file = '{SMALL / 'small.csv'}'\n{JOBS[method]}\n")
    one, three = (tvdsge.run(job, out=tmp_path / str(ranks), ranks=ranks, quiet=True) for ranks in (1, 3))
    assert one.table("posterior")["mean"].notna().all()
    for name in one.tables:
        pd.testing.assert_frame_equal(one.table(name), three.table(name), check_exact=True)
