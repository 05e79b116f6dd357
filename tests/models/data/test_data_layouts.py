"""Downloads that are not one column for each series give the numbers of the table that is."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tvdsge.errors import InputError

DATES = pd.period_range("1995Q1", periods=12, freq="Q")
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 2)).round(3), DATES, ["a", "b"]).rename_axis(
    "date"
)
LONG = TABLE.reset_index().melt("date", var_name="series", value_name="value")
MONTHS = pd.period_range("1995-01", periods=36, freq="M")


def in_monthly_rows(month):
    return TABLE.set_axis(MONTHS[month::3]).reindex(MONTHS).rename_axis("date")


LAYOUTS = {
    "long": LONG.to_csv(index=False),
    "long, by date": LONG.sort_values("date").to_csv(index=False),
    "long, with flags": LONG.assign(area="EA", OBS_STATUS=["A"] * 23 + ["P"])
    .rename(columns={"value": "OBS_VALUE"})
    .to_csv(index=False),
    "long, with flags first": LONG.assign(status=["A"] * 23 + ["P"]).iloc[:, ::-1].to_csv(index=False),
    "across, labelled last": TABLE.T.assign(series=TABLE.columns).to_csv(index=False),
    "across": TABLE.T.to_csv(),
    "across, with labels": TABLE.T.set_index([pd.Index(["Japan"] * 2), TABLE.columns]).to_csv(),
    "in first months": in_monthly_rows(0).to_csv(),
    "in last months": in_monthly_rows(2).to_csv(na_rep="NaN"),
    "beside a monthly series": in_monthly_rows(0)
    .assign(b=np.repeat(TABLE.b.values, 3) + np.tile([-1, 0, 1], 12))
    .to_csv(),
    "empty first columns": pd.DataFrame(np.nan, TABLE.index, [f"x{k}" for k in range(50)])
    .join(TABLE)
    .to_csv(na_rep="#N/A"),
    "rows that stop short": TABLE.assign(c=[1.0] * 3 + [None] * 6 + [2.0] * 3).to_csv().replace(",\n", "\n"),
    "averages below": TABLE.to_csv()
    + "\nFull sample,0.1,0.2\nFrom 1996:1,0.3,0.4\nLast 4 quarters,0.5,0.6\n",
    "a series' own dates": TABLE[["a"]].assign(when=DATES[::-1], b=TABLE.b.values[::-1]).to_csv(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_plain_table(layout, load):
    data = load(LAYOUTS[layout]).sample
    assert data.dates == tuple(map(str, DATES))
    assert_allclose(data.values, TABLE, atol=1e-12)


def test_a_series_with_later_dates_of_its_own_is_not_moved(load):
    data = load(TABLE[["a"]].assign(date_b=DATES + 4, b=TABLE.b).to_csv(), sample=("1996Q1", "1997Q4")).sample
    assert_array_equal(data.values, np.column_stack([TABLE.a[4:], TABLE.b[:-4]]))


def test_a_key_in_brackets_names_its_column(load):
    keys = ["LND.Q.RU.1Y", "LND.Q.RU.5Y"]
    table = TABLE.set_axis(
        [f"The average rate on new lending to small firms ({key})" for key in keys], axis=1
    )
    data = load(table.to_csv(), series={"a": f"`{keys[0]}`", "b": f"`{keys[1]}`"}).sample
    assert_array_equal(data.values, TABLE)


def test_a_series_of_small_numbers_is_not_taken_for_serial_days(load):
    table = TABLE.assign(b=[1.5, 2.5] * 6)
    assert_array_equal(load(table.to_csv(index=False)).sample.values, table)


@pytest.mark.parametrize("layout", ["long", "a series' own dates", "across"])
def test_a_mistyped_first_value_is_no_heading(layout, load):
    with pytest.raises(InputError, match=r"row 2, .*'about 0\.126' is not"):
        load(LAYOUTS[layout].replace("0.126", "about 0.126"))


def test_a_name_that_two_countries_have_is_refused(load):
    both = pd.concat([LONG.assign(area="US"), LONG.assign(area="UK", value=LONG.value + 1)])
    with pytest.raises(InputError, match=r"US.*UK"):
        load(both.to_csv(index=False))


@pytest.mark.parametrize("version", [114, 118])
@pytest.mark.parametrize("kind", ["tq", "td"])
def test_stata(version, kind, load, tmp_path):
    TABLE.to_timestamp().to_stata(tmp_path / "d.dta", convert_dates={"date": kind}, version=version)
    data = load(tmp_path / "d.dta").sample
    assert data.dates == tuple(map(str, DATES))
    assert_array_equal(data.values, TABLE)


def test_serial_numbers_in_the_1904_system(load, tmp_path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["date", "a", "b"])
    for date, row in TABLE.iterrows():
        book.active.append([(date.start_time - pd.Timestamp("1904-01-01")).days, *row])
    book.save(tmp_path / "d.xlsx")
    assert load(tmp_path / "d.xlsx").sample.dates == tuple(map(str, DATES))
