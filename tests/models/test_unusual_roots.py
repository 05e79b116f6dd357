"""Models from public collections whose roots defeat a short cut, reduced to their core."""

import numpy as np
import pytest
from scipy import stats

from tvdsge.kernels.status import SOLVED
from tvdsge.models.dynare import parse_model
from tvdsge.models.likelihood import Likelihood, solve


def test_a_repeated_unit_root_is_solved():
    model = parse_model("var g; varexo e; model; g = 2*g(-1) - g(-2) + e; end; shocks; var e = 1; end;", "m")
    np.testing.assert_allclose(solve(model, model.values).responses(4)[:, 0, 0], [1, 2, 3, 4])


@pytest.mark.parametrize("general", [False, True])
def test_explosive_debt_pins_down_a_price_that_is_indeterminate_alone(general):
    # Debt is stable only if p = 0.7 b(-1) + 7/12 e, and then b = 0.5 b(-1) + 5/12 e, so p = 1.4 b.
    lags = 20  # enough states for the filters to skip some
    model = parse_model(
        f"""var p b z; varexo e; model;
        0.5*p = p(+1) + 1e-30*p(-{lags}); b = 1.2*b(-1) - p + e; z = p(-{lags}); end;
        shocks; var e = 1; end; varobs z;""",
        "m",
    )
    np.testing.assert_allclose(solve(model, model.values).responses(3)[:, 0, 0], 7 / 12 * 0.5 ** np.arange(3))
    y = np.random.default_rng(0).normal(size=30)
    covariance = (7 / 12) ** 2 / 0.75 * 0.5 ** np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
    status, densities = Likelihood(model, y[:, None], general=general).by_period(model.values)
    assert status == SOLVED
    assert densities.sum() == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(y))
