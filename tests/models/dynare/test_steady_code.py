"""NAME_steadystate.m follows the estimated parameters, as its twin with a steady_state_model block does."""

import numpy as np
import pytest

from tvdsge.errors import InputError
from tvdsge.jobs.mcmc.target import target_of
from tvdsge.kernels.status import SOLVED
from tvdsge.models.dynare import load_model
from tvdsge.models.likelihood import solve

MODEL = """var k y z; varexo e; parameters share wear thrift ratio;
share = 0.3; wear = 0.1; ratio = 2;
model; y = exp(z)*k(-1)^share; k = (1 - wear)*k(-1) + thrift*y; z = 0.8*z(-1) + e; end;
shocks; var e; stderr 0.1; end;
varobs y;
estimated_params; share, beta_pdf, 0.3, 0.05; ratio, gamma_pdf, 2, 0.3; end;
"""
TWIN = "steady_state_model; thrift = wear*ratio; k = ratio^(1/(1 - share)); y = k^share; z = 0; end;"
FORM = """function [ys, params, check] = m_steadystate(ys, exo, M_, options_)
for i = 1:M_.param_nbr, eval([M_.param_names{i} ' = M_.params(i);']); end
check = 0; z = 0; thrift = wear*ratio;
BODY
y = k^share;
params = NaN(M_.param_nbr, 1);
for i = 1:M_.param_nbr, eval(['params(i) = ' M_.param_names{i} ';']); end
for i = 1:M_.orig_endo_nbr, eval(['ys(i) = ' M_.endo_names{i} ';']); end
"""
FORMULA = "k = ratio^(1/(1 - share));"
OLD_FORM = """function [ys, check] = m_steadystate(ys, exo)
global M_
for i = 1:M_.param_nbr, eval([deblank(M_.param_names(i, :)) ' = M_.params(i);']); end
set_param_value('thrift', wear*ratio);
k = ratio^(1/(1 - share)); ys = [k; k^share; 0]; check = 0;
"""
BODIES = {
    "formulas": FORMULA,
    "arrays": "v = [ratio, 1 - share]; k = exp(sum(log(v(1)) ./ v(2:end)));",
    "fzero": "k = fzero(@(x) thrift*x^share - wear*x, [0.5 50]);",
    "fsolve": """[v, ~, flag] = fsolve(@(v) [v(1) - ratio*v(2); v(2) - v(1)^share], [3; 1]);
    if flag < 1, check = 1; return; end
    k = v(1);""",
    "guard": FORMULA + "if k < 0 || ~isreal(k), error('no capital'); end",
}
Y = 1.35 + np.sin(np.arange(30.0) ** 2)[:, None] / 10
THETAS = np.array([[0.3, 2.0], [0.4, 1.5], [0.2, 3.0]])


@pytest.fixture
def load(tmp_path):
    def load(code):
        (tmp_path / "m.mod").write_text(MODEL)
        (tmp_path / "m_steadystate.m").write_text(code)
        return load_model(tmp_path / "m.mod")

    return load


@pytest.mark.parametrize(
    "code", [OLD_FORM, *(FORM.replace("BODY", body) for body in BODIES.values())], ids=["old", *BODIES]
)
def test_the_likelihood_and_its_gradient_are_the_twins(code, load, tmp_path):
    (tmp_path / "twin.mod").write_text(MODEL + TWIN)
    model, twin = load(code), target_of(load_model(tmp_path / "twin.mod"), Y)
    target = target_of(model, Y)
    assert model.warnings == ()
    np.testing.assert_allclose(target.evaluate(THETAS).densities, twin.evaluate(THETAS).densities, rtol=1e-7)
    slopes, expected = (each.gradient(THETAS[1], np.ones(len(Y))).slopes for each in (target, twin))
    np.testing.assert_allclose(slopes, expected, rtol=1e-5)


def test_a_guard_rejects_the_draws_that_it_rules_out(load):
    model = load(FORM.replace("BODY", FORMULA + "if k > 3.5, check = 1; return; end"))
    assert [solve(model, model.values_at(theta)).status == SOLVED for theta in THETAS] == [True, True, False]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("", "holds no function.*initval"),
        (FORM.replace("BODY", FORMULA + "check = 1;"), "finds no steady state"),
        (
            FORM.replace("BODY", FORMULA + "thrift = wear*eig([ratio 0; 0 9])(1);"),
            "'thrift' from the estimated ratio",
        ),
    ],
)
def test_refusals(code, message, load):
    with pytest.raises(InputError, match=rf"^m_steadystate\.m, line \d+: .*{message}"):
        load(code)
