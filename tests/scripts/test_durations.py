import pytest

from tvdsge.errors import InputError
from tvdsge.scripts.durations import parse_duration


def test_lengths_of_time():
    texts = {
        "90": 90,
        "1.5m": 90,
        "1h 30m": 5400,
        "10:30": 630,
        "2:00:05": 7205,
        "1-2": 93600,
        "1-0:30": 88200,
    }
    assert {text: parse_duration(text, "") for text in texts} == texts
    assert parse_duration("90", "", bare="m") == 5400
    for text in ("", "0", "-5", "soon", "nan", "1:2:3:4", "1e999"):
        with pytest.raises(InputError, match="no length of time"):
            parse_duration(text, "--time")
