"""What is refused, warned of and skipped in a model file, and the forms in which one may be saved."""

import re

import numpy as np
import pytest

from tvdsge.errors import InputError
from tvdsge.models.dynare import load_model, parse_model
from tvdsge.models.likelihood import solve

HEAD = "var y; varexo e; parameters a b; a = 0.5; b = 1;\n"
MODEL = "model; y = a*y(-1) + b*e; end;"
BASE = HEAD.strip() + MODEL + " varobs y;\n"  # one line, so that what follows is on line 2
PRIOR = "estimated_params; a, beta_pdf, 0.5, 0.1; end;"


def value(model, name):
    return model.values[model.names.index(name)]


@pytest.fixture
def load(tmp_path):
    def load(text, **arguments):
        (tmp_path / "m.mod").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_model(tmp_path / "m.mod", **arguments)

    return load


REFUSALS = [
    (HEAD + "model; y = a*y(-1) + * e; end;", "unexpected '*'"),
    (HEAD + "model; y = (a*y(-1) + e; end;", "bracket is not closed"),
    (HEAD + "model; y = aa*y(-1); end;", "Did you mean 'a'"),
    (HEAD + "model; y = a(1 - b)*y(-1); end;", "Is a '*' missing"),
    (HEAD + "model; y = e end;", "missing before 'end'"),
    (HEAD + "model; y = e;", "no 'end;'"),
    (HEAD + "model; y = e; y = 1; end;", "2 equations for 1 variables"),
    (HEAD + "model; y = y(-999); end;", "at most 200 periods"),
    (HEAD + "model; y = mine(a)*e; end;", "MATLAB function"),
    ("c = 1;\n" + HEAD.strip() + "model; y = c*e; end;", "only a MATLAB variable"),
    (HEAD + "external_function(name=mine); model; y = mine(a)*e; end;", "there is no mine.m"),
    (HEAD + "var z;" + MODEL, "appears in no equation"),
    (HEAD + "parameters y;", "already declared"),
    (HEAD + "paramters c;", "Did you mean 'parameters'"),
    (HEAD + "parameters c; model; y = c*e; end;", "'c' has no value"),
    (BASE + "/* never closed", "never closed"),
    (BASE + "y = 1;", "must be declared with parameters"),
    (BASE + "a = sqrt(-1);", "comes to nan"),
    (BASE + "a = fzero(b);", "this use of 'fzero' is not known"),
    (BASE + "x = mine(2); \na = x(2);", "calibrate"),
    (BASE + "x = 1; load numbers\na = x;", "'load numbers' cannot be run"),
    (BASE + "my_calibration;", "'my_calibration' cannot be run"),
    (BASE + "M_.params(1) = mine(0.9);", "'a' is not known"),
    (BASE + "M_.Sigma_e = mine(4);", "'stderr e' is not known"),
    (BASE + "eval(['M_.params(1) = ' s]);", "'a' is not known"),
    (BASE + "for i = 1:mine(3)\nset_param_value('a', i/10);\nend", "'a' is not known"),
    (BASE + "if mine('f')\na = 0.1;\nend", "there is no mine.m"),
    (BASE + "x = 1; if mine(x) x = 2; end\na = x;", "there is no mine.m"),
    (BASE + "s.x = 1; s = load('f');\na = s.x;", "there is no file 'f'"),
    ("x = 1;\n" + BASE.strip() + "stoch_simul; x = 2;\nestimated_params; a, x; end;", "is set after"),
    (BASE + "set_param_value('c', 1);", "must be declared"),
    (BASE + "resid\na = 0.9;", "';' is missing"),
    (BASE + "steady_state_model; [y, b] = f(a); end;", "found numerically"),
    (BASE + "steady_state_model; b = y; y = 0; end;", "used before"),
    (BASE + "steady_state_model; a = 0.1; y = 0; end;" + PRIOR, "overwrites it"),
    (BASE + "load_params_and_steady_state('f');", "calibrate"),
    (BASE + "shocks; var e = -1; end;", "cannot be negative"),
    (BASE + "estimated_params; a, beta_pdf, 0.5, 0.6; end;", "below 0.5"),
    (BASE + "estimated_params; a, gama_pdf, 0.5, 0.6; end;", "Did you mean 'gamma_pdf'"),
    (BASE + "estimated_params; a, 0.5, 0, normal_pdf, 0.5, 0.6; end;", "lower, upper"),
    (BASE + "estimated_params; a, 5, 0, 1; end;", "outside its bounds"),
    (BASE + "estimated_params; a, 5, 4, 6, beta_pdf, 0.5, 0.1; end;", "no room"),
    (BASE + PRIOR + "irf_calibration; y, e, +; end;", "changes the likelihood"),
    (BASE + "options_.lik_init = 5;", "lik_init=5"),
    (BASE + "options_.Harvey_scale_factor = 1e4;\nestimation(lik_init=2);", "Harvey_scale_factor=10000"),
    (BASE + PRIOR + "options_.prior_restrictions.status = 1;", "prior_restrictions.status"),
    *(
        (BASE + f"estimation({option});", re.split("=", option)[0])
        for option in ("order=2", "dsge_var", "endogenous_prior", "nobs=[10:20]", "lik_init=4", "presampel=4")
    ),
]


@pytest.mark.parametrize(("text", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_a_refusal_names_the_line_and_the_cause(text, message, load):
    with pytest.raises(InputError, match=r"^m\.mod, line 2: .*" + re.escape(message)):
        load(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("b = 2*a;" + PRIOR, "'b' is computed once from the estimated 'a'"),
        ("x = a^2;\nb = x;" + PRIOR, "# local"),
        ("shocks; var e; stderr a; end;" + PRIOR, "'stderr e' is computed once"),
        ("parameters c; estimated_params; c, 1; end;", "nothing in the model depends on it"),
        ("x = 1; a = 0.9;", "does not set the parameter"),
        ("stoch_simul; a = 0.9;", "later changes are not applied"),
        ("stoch_simul(order=2);", "first order"),
        ("a = f(1);" + PRIOR, "starting value in place of a calibration"),
        ("data(series=mine, first_obs=1990Q1);", "dates are not used"),
        ("var z; model; z = y; end; estimated_params; stderr z, 1; end;", "'stderr z' is not estimated"),
        ("adjust(1);", "is not run"),
        ("estimated_params; a, 2, beta_pdf, 0.5, 0.1; end;", "prior median"),
        (PRIOR + "estimation(mode_file=m);", "mode_file is not read"),
    ],
)
def test_warnings(text, message):
    assert any(message in warning for warning in parse_model(BASE + text, "m").warnings)


@pytest.mark.parametrize(("bounds", "warned"), [("0.4, 1", True), ("0.1, 0.9", False)])
def test_bounds_that_cut_a_prior_are_warned_of(bounds, warned):
    """They lie one and four standard deviations from the mean."""
    model = parse_model(BASE + f"estimated_params; a, 0.5, {bounds}, normal_pdf, 0.5, 0.1; end;", "m")
    assert any("bounds cut the prior of 'a'" in warning for warning in model.warnings) == warned


@pytest.mark.parametrize(("constant", "warned"), [("1", True), ("a - 0.5", True), ("0", False)])
def test_a_mean_that_prefilter_leaves_out_is_warned_of(constant, warned):
    text = BASE.replace("b*e", f"b*e + {constant}") + PRIOR + "estimation(prefilter=1);"
    assert any("steady state of 'y'" in warning for warning in parse_model(text, "m").warnings) == warned


@pytest.mark.parametrize(("deflated", "lines"), [("y k", []), ("y", ["m, line 2", "m, line 3"])])
def test_growth_that_is_not_balanced_is_warned_of(deflated, lines):
    text = f"""var g k; varexo e; trend_var(growth_factor=g) A; var(deflator=A) {deflated};
        model; g = 1.02 + e; y = A^0.7*k(-1)^0.3;
        k = 0.9*k(-1) + 0.1*y; end; initval; g = 1; y = 1; k = 1; end;"""
    assert [warning.split(":")[0] for warning in parse_model(text, "m").warnings] == lines


def test_the_sample_of_an_earlier_command_stays_in_force():
    earlier = (
        "bvar_density(first_obs=7, presample=2) 4; realtime_shock_decomposition(nobs=20, presample=6) y;"
    )
    options = parse_model(BASE + earlier + "estimation(datafile=d);", "m").options
    assert (options.first_obs, options.presample, options.nobs) == (7, 2, 20)
    assert parse_model(BASE + earlier, "m").options.first_obs == 1


def test_harmless_lines_are_listed_and_change_nothing():
    model = parse_model(BASE + "figure; plot(x', 'a;b')\n[u, v] = size([1 2\n3 4]);\ncheck;", "m")
    assert [note.split(": ")[1][:4] for note in model.skipped] == ["figu", "plot", "chec"]
    assert (value(model, "a"), model.warnings) == (0.5, ())


def test_values_are_taken_at_estimation_if_there_is_one():
    text = BASE + "b = 2; stoch_simul; b = 3;" + PRIOR
    assert value(parse_model(text, "m"), "b") == 2
    assert parse_model(text, "m").estimated == ("a",)
    assert value(parse_model(text + "estimation(datafile='a b.csv'); b = 4;", "m"), "b") == 3
    assert parse_model(text + "estimation(datafile='a b.csv');", "m").options.datafile == "a b.csv"


def test_an_incomplete_calibration_gives_way_to_the_starting_values():
    priors = "estimated_params; a, 0.2; b, 3; end;"
    assert value(parse_model(BASE + priors, "m"), "a") == 0.5
    assert value(parse_model(BASE.replace("b = 1;", "") + priors, "m"), "a") == 0.2


def test_calibrate_acts_as_if_the_file_gave_the_value():
    model = parse_model(BASE + "load f\na = from_f; b = 2*a;" + PRIOR, "m", {"a": 0.2, "stderr e": 3})
    assert (value(model, "b"), value(model, "stderr e"), model.estimated) == (0.4, 3, ())
    with pytest.raises(InputError, match="Did you mean 'stderr e'"):
        parse_model(BASE, "m", {"stderr ee": 1})


def test_names_that_python_or_matlab_use_are_ordinary():
    text = "var pi lambda; varexo E; parameters gamma I in; gamma = 2; I = 3; in = gamma*I;"
    assert value(parse_model(text + "model; pi = in*E; lambda = pi(+1); end;", "m"), "in") == 6


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, newline, load):
    text = "// Galí\nvar y $y_t$ (long_name='é');\nvarexo\xa0e; x = 2 % a comment\n"
    text += "parameters a b; a = 1/x; b = 1;"
    model = load((text + MODEL).replace("\n", newline).encode(encoding))
    assert (value(model, "a"), model.long_names, model.tex_names) == (0.5, {"y": "é"}, {"y": "y_t"})


def test_the_data_command_names_the_file():
    options = parse_model(BASE + "data(file='my data.csv', nobs=20);" + PRIOR + "estimation;", "m").options
    assert (options.datafile, options.nobs) == ("my data.csv", 20)


def test_an_external_function_is_differentiated(load, tmp_path):
    text = HEAD + "external_function(name=mine, nargs=3); model; y = mine(y(-1), a, 2) + e; end;"
    (tmp_path / "mine.m").write_text(
        "function v = mine(x, a, n)\nv = 0; for k = 1:n, v = v + a^k*sin(x); end"
    )
    model = load(text)
    assert solve(model, model.values).transition.item() == pytest.approx(0.5 + 0.25)
    (tmp_path / "mine.m").write_text("function v = mine(x, a, n)\nv = 0; if x > 0, v = x; end")
    with pytest.raises(InputError, match="line 2: 'mine' cannot be differentiated"):
        load(text)


def test_define_holds_against_the_files_own(load):
    text = "@#define n = 1\n" + BASE + "b = @{n};"
    assert value(load(text, define={"n": 7}), "b") == 7
    with pytest.raises(InputError, match="no macro variable 'nn'"):
        load(text, define={"nn": 7})
    with pytest.raises(InputError, match="same type as 1"):
        load(text + "\n@#if n == 1\n@#endif", define={"n": True})


def test_an_error_is_placed_in_the_included_file(load, tmp_path):
    (tmp_path / "part.mod").write_text("\n\n@#for i in 1:2\na = @{i} +;\n@#endfor")
    with pytest.raises(InputError, match=r"^part\.mod, line 4"):
        load(BASE + '@#include "part.mod"')


LIMITS = {
    "includes itself": '@#include "m.mod"',
    "at most 100,000 items": "@#for i in 1:1e12\n@#endfor",
    "steps": "@#for i in 1:9999\n@#for j in 1:9999\n@#endfor\n@#endfor",
    "call itself": "@#define f(x) = f(x)\n@{f(1)}",
    "items": '@#define s = "ab"\n@#for i in 1:99\n@#define s = s + s\n@#endfor',
    "20 deep": "@#define s = []\n@#for i in 1:99\n@#define s = [s]\n@#endfor",
    "expand the model": "@#for i in 1:9999\n" + "x" * 999 + "\n@#endfor",
    "50 deep": "@#if 1\n" * 999,
    "200 deep": BASE + "a = " + "(" * 9999 + ";",
    "never closed": "@#if 1\n",
    "larger than": " " * 3_000_000,
    "not a text file": "var y;\0\1\2 model",
    "no model block": "",
    "too large": "var y; varexo "
    + " ".join(f"e{i}" for i in range(20))
    + "; model; y = "
    + "+".join(f"e{i}(-200)" for i in range(20))
    + "; end;",
}


@pytest.mark.parametrize("message", LIMITS)
def test_limits(message, load):
    with pytest.raises(InputError, match=message):
        load(LIMITS[message])


def test_long_sums_and_long_chains_of_locals_need_no_recursion():
    chain = "".join(f"# z{i + 1} = z{i} + a;" for i in range(2000))
    model = parse_model(HEAD + f"model; # z0 = 0; {chain} y = z2000 {'+ e' * 2000}; end;", "m")
    assert model.warnings == ()
    np.testing.assert_array_equal(model.equations.columns, [0, 1])
