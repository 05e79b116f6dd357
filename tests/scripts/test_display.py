"""Progress and failures in plain words."""

import pytest

from tvdsge.hpc.schedule.monitor import Snapshot
from tvdsge.scripts.display import Display, progress_line


@pytest.mark.parametrize(
    ("stage", "words"),
    [
        ("searches", ": searching for peaks"),
        ("constant_origin_burn_in", ": burning in at forecast origins"),
        ("forecast_time-varying_T^0.5", ": forecasting"),
        ("var_dates", ": var dates"),
        ("", ""),
    ],
)
def test_a_progress_line_says_what_is_being_done(stage, words):
    snapshot = Snapshot(0.5, 10, 4, 0, 3.0, None, "serial", 0.0, [], stage)
    assert progress_line(snapshot) == f"50% done, 4 of 10 tasks{words}"
    assert progress_line(snapshot, running=False) == "50% done, 4 of 10 tasks"


def test_a_terminal_gets_a_bar(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setattr("rich._console", None)
    with Display() as display:
        display.show(Snapshot(0.5, 10, 4, 0, 3.0, None, "serial", 0.0, []))
    assert "50% done, 4 of 10 tasks" in capsys.readouterr().out
