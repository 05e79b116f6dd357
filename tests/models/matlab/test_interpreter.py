"""The MATLAB interpreter against Octave, what it refuses, and damaged programs (TVDSGE_FUZZ of them)."""

import json
import os
import random
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from tvdsge.errors import InputError
from tvdsge.models.matlab import machine
from tvdsge.models.matlab.errors import CannotFollow
from tvdsge.models.matlab.folder import Folder
from tvdsge.models.matlab.interpreter import Interpreter
from tvdsge.models.matlab.library import LIBRARY
from tvdsge.models.matlab.values import Unknown, is_text, numbers_of, text_of

HERE = Path(__file__).parent
PROGRAMS = [line.replace("\\n", "\n") for line in (HERE / "programs.txt").read_text().splitlines()]
EXPECTED = json.loads((HERE / "expected.json").read_text())


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The variable x after a script. An endless loop is stopped sooner than usual."""
    monkeypatch.setattr(machine, "MAX_STEPS", 100_000)

    def run(program, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.m").write_text(text)
        interpreter = Interpreter(Folder(tmp_path))
        with interpreter.session():
            interpreter.run_script(interpreter.read_program(Path("s.m"), program.encode()))
        return interpreter.base.get("x")

    return run


@pytest.mark.parametrize(("program", "expected"), list(zip(PROGRAMS, EXPECTED, strict=True)), ids=PROGRAMS)
def test_against_octave(program, expected, run):
    x = run(program)
    assert not isinstance(x, Unknown), x.doubt
    if isinstance(expected, str):
        assert text_of(x) == expected
    else:
        assert (list(x.shape), is_text(x)) == (expected["shape"], False)
        np.testing.assert_allclose(numbers_of(x).ravel("F"), expected["numbers"], rtol=1e-10, atol=1e-12)


def test_functions_have_their_own_variables_and_scripts_share_the_callers(run):
    main = """function [a, b] = outer(v, varargin)
        global g
        k = 100; a = inner(v) + nargin + g; b = numel(varargin);
        if a > 0, return, end
        a = 0;
    function w = inner(v)
        w = 2*v;"""
    x = run("global g; g = 10; k = 1; [a, b] = outer(3, 0, 0); add;", outer=main, add="x = [a b k];")
    assert x.tolist() == [[2 * 3 + 3 + 10, 2, 1]]


def test_data_files_are_read(run, tmp_path, monkeypatch):
    monkeypatch.undo()
    scipy.io.savemat(tmp_path / "Values.mat", {"a": [[1.0, 2.0]], "s": {"b": 3.0}})
    (tmp_path / "plain.txt").write_text("% two rows\n4 5\n6 7\n")
    (tmp_path / "table.csv").write_text("p,q\n8,9\n10,11\n")
    program = """load values; load plain.txt; m = csvread('table.csv', 1, 0); t = readtable('table.csv');
    x = [a s.b plain(2, :) m(1, :) t.q' readmatrix('table.csv')(2, 1)];"""
    assert run(program).tolist() == [[1, 2, 3, 6, 7, 8, 9, 9, 11, 10]]


@pytest.mark.parametrize(
    "program",
    [
        "x = mine(1);",
        "x = 1; y = mine(1); x = x + y;",
        "x = 1; if mine(1), x = 2; end",
        "x = 1; for k = 1:mine(1), x = 2; end",
        "x = 1; for k = 1:3, if mine(k), break; end; x = x + 1; end",
        "x = 1; [y, x] = mine(1);",
        "x = 1; load missing",
        "x = 1; missing_script",
        "x = 1; eval(mine(1));",
        "x = 1; try, y = mine(1); catch, x = 2; end",
        "x = rand;",
        "x = 1; for k = 1:20000, x = x + randn; end",
    ],
)
def test_what_cannot_be_followed_leaves_no_number(program, run):
    assert run(program).doubt.startswith("s.m, line 1: ")


def test_what_cannot_be_followed_spares_the_rest(run):
    assert run("x = 1; y = mine(1); if y, z = 2; plot(y); end; x = x + 1;").item() == 2


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("while true, end", "limit of 100,000 steps"),
        ("x = zeros(1e5);", "at most 4,000,000 elements"),
        ("x = 1:1e12;", "at most 4,000,000 elements"),
        ("x(1e10) = 1;", "at most 4,000,000 elements"),
        ("x = (1:1e5)' + (1:1e5);", "at most 4,000,000 elements"),
        ("x = 'a'; while 1, x = [x x]; end", "steps"),
        ("x = {}; while 1, x{end + 1} = zeros(1000); end", "steps"),
        ("x = inv(eye(2000));", "steps"),
        ("x = again(1);", "nested more than 30"),
        ("s = 'eval(s)'; eval(s)", "nested"),
        ("system('touch made');", "run a program"),
        ("!touch made", "run a program"),
        ("eval(['sys' 'tem(''touch made'')']);", "run a program"),
        ("try, feval('unix', 'touch made'); end", "run a program"),
        ("f = fopen('made', 'w');", "write a file"),
        ("csvwrite('made', 1);", "write a file"),
        ("x = webread('made');", "use the network"),
    ],
)
def test_refusals(program, message, run, tmp_path):
    with pytest.raises(InputError, match=rf"^(s|again)\.m, line \d: .*{message}"):
        run(program, again="function y = again(v)\ny = again(v + 1);")
    assert os.listdir(tmp_path) == ["again.m"]


def test_save_writes_nothing_but_is_remembered(run, tmp_path, caplog):
    assert run("x = 3; save kept x; x = 4; load kept").item() == 3
    assert not os.listdir(tmp_path)
    assert "line 1" in caplog.text


PIECES = [
    *sorted(LIBRARY),
    *"""( ) [ ] { } ; , = ' " % ... @ \\ ^ : . - ~ && | .* end if else for while switch case try catch return
    break function global [] {} '' 0 -1 0.5 1e308 1e9 inf nan é""".split(),  # noqa: SIM905
    "\n",
]
VALUES = """[] {} '' 0 -1 0.5 2 1e9 inf nan true 'ab' ':' [1,2;3,4] [1,2,3] [1;nan] {1,'a'} {'a','b'}
struct('a',1) @sin @(v)v sqrt(-1) zeros(0,3)""".split()  # noqa: SIM905


def damaged(rng):
    if rng.random() < 0.5:
        arguments = ", ".join(rng.choices(VALUES, k=rng.choice((0, 1, 1, 2, 2, 3, 4))))
        return f"{rng.choice(('x =', 'x =', '[x, y] =', ''))} {rng.choice(sorted(LIBRARY))}({arguments});"
    tokens = re.findall(r"\d[\d.]*|\w+|\s+|.", " ".join(rng.sample(PROGRAMS, 2)))
    for _ in range(rng.choice((1, 1, 2, 4))):
        at = rng.randrange(len(tokens))
        tokens[at : at + rng.randrange(3)] = rng.choices(
            rng.choice((PIECES, VALUES, tokens)), k=rng.randrange(2)
        )
    return "".join(tokens)


def test_damaged_programs(run):
    count, known = int(os.environ.get("TVDSGE_FUZZ", 1500)), 0
    for seed in range(count):
        program = damaged(random.Random(seed))
        try:
            known += isinstance(run(program), np.ndarray)
        except (InputError, CannotFollow) as error:
            assert str(error).startswith("s.m, line"), program
        except Exception as error:
            error.add_note(program)
            raise
    assert 0.1 * count < known < 0.9 * count
