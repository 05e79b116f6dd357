"""Files as people save them give the numbers of the clean file, or a message that names the place."""

import datetime
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from tvdsge.errors import InputError

ROWS = "1993Q1,1234.5,-0.25\n1993Q2,1300,0.5\n1993Q3,1400.25,-1\n1993Q4,1500,2\n"
CLEAN = "date,a,b\n" + ROWS
VALUES = np.array([[1234.5, -0.25], [1300, 0.5], [1400.25, -1], [1500, 2]])
DATES = ("1993Q1", "1993Q2", "1993Q3", "1993Q4")
UNDATED = "a,b\n1234.5,-0.25\n1300,0.5\n1400.25,-1\n1500,2\n"


def by_line(change, text=CLEAN):
    return "\n".join(map(change, text.splitlines()))


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": ("Données, £m\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands dots": "date;a;b\n1993Q1;1.234,5;-0,25\n1993Q2;1.300;0,5\n1993Q3;1 400,25;-1\n1993Q4;1.500;2",
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("1300", '"1,300"'),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "spaces after separators": CLEAN.replace(",", ", "),
    "all quoted": by_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "trailing separators": by_line(lambda line: line + ",") + "\n,,,\n,,,\n",
    "other minus signs": CLEAN.replace("-0.25", "−0.25").replace("-1", "(1)"),
    "header case": "DATE, A ,B\n" + ROWS,
    "units in the header": "date,a (£m),b [%]\n" + ROWS,
    "units row": "date,a,b\n,£m,per cent\n" + ROWS,
    "line break in a header": 'Title,"Output,\nreal",Rate\ncode,a,b\n' + ROWS,
    "titles": "Table 1. Accounts\nExported,2024-01-31\nRows:,4\n\n" + CLEAN,
    "notes": CLEAN + "\nTotal,5434.75,1.25\nAverage 1993,1358,0.3\nSource: the ONS, 2024\n1,Provisional\n",
    "blank rows": CLEAN.replace("1993Q3", "\n,,\n1993Q3"),
    "repeated header": CLEAN.replace("1993Q3", "date,a,b\n1993Q3"),
    "newest first": "date,a,b\n" + "\n".join(ROWS.splitlines()[::-1]),
    "dates last": by_line(lambda line: ",".join(line.split(",")[::-1])),
    "unnamed dates": ",a,b\n" + ROWS,
    "R's row names": "a,b\n" + ROWS,
    "text column": by_line(lambda line: "United Kingdom," + line).replace("United Kingdom,date", "area,date"),
    "footnote marks": CLEAN.replace("Q4", "Q4 (p)").replace("Q3", "Q3*"),
    "year and quarter": "year,quarter,a,b\n" + ROWS.replace("Q", ","),
    "year given once": "Year,Qtr,a,b\n" + ROWS.replace("1993Q1", "1993,Q1").replace("1993Q", ",Q"),
    "stacked frequencies": CLEAN.replace("b\n", "b\n1993,9,9\n") + "1993 JAN,7,7\n1993 FEB,7,7\n",
    "a date column for each": "date,a,date,b\n"
    + "".join(f"{DATES[t]},{VALUES[t, 0]},{DATES[3 - t]},{VALUES[3 - t, 1]}\n" for t in range(4)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_file_reads_as_the_clean_one(load, form):
    data = load(FORMS[form]).sample
    assert data.dates == DATES
    assert_array_equal(data.values, VALUES)


@pytest.mark.parametrize(
    "text",
    [
        UNDATED,
        "My data, 2024\n\n" + UNDATED + "\nSource: mine\n",
        UNDATED + "Total,1.25\n",
        ",a,b\n0,1234.5,-0.25\n1,1300,0.5\n2,1400.25,-1\n3,1500,2\n",
        '"a" "b"\n"1" 1234.5 -0.25\n"2" 1300 0.5\n"3" 1400.25 -1\n"4" 1500 2\n',
        "obs,a,b\n" + ROWS.replace("1993Q", ""),
    ],
)
def test_rows_without_dates_are_numbered(load, text):
    data = load(text).sample
    assert data.dates == ("1", "2", "3", "4")
    assert_array_equal(data.values, VALUES)
    assert load(text, start="1993Q1").sample.dates == DATES
    assert_array_equal(load(text, sample=["2", "3"]).sample.values, VALUES[1:3])


@pytest.mark.parametrize("mark", ["", "NA", "#N/A", ".", "..", "NaN", "n/a", "-", "#DIV/0!"])
def test_marks_for_gaps(load, mark):
    expected = np.where(VALUES == 0.5, np.nan, VALUES)
    assert_array_equal(load(CLEAN.replace("0.5", mark)).sample.values, expected)


def test_a_ragged_end_may_leave_out_its_separators(load, caplog):
    assert_array_equal(load(CLEAN + "1994Q1,7\n").sample.values[-1], [7, np.nan])
    assert "row 6" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("date,a,b\n", "no table"),
        ("<!DOCTYPE html><html>1,2", "web page"),
        (b"\x89PNG\0\0\0\1" * 9, "not a text file"),
        (ROWS, "row 1: the numbers have no row of column names"),
        (CLEAN.replace("0.5", "0.5x"), r"row 3, column 3 \(b\): '0.5x'"),
        (CLEAN.replace("0.5", "inf"), "row 3, column 3"),
        (CLEAN.replace("0.5", "0.5²"), "row 3, column 3"),
        (CLEAN.replace("0.5", '"0,5"'), "row 3, column 3.*decimal mark"),
        (CLEAN.replace("1300", "1,300"), "row 3 has 4 cells under 3 headings"),
        (CLEAN.replace("1300,", ""), "row 3 has 2 cells under 3 headings"),
        (CLEAN.replace("1300", '"1300'), "row 3: a quotation mark"),
        (by_line(lambda line: line + "," + line.split(",")[1]), "'a' is both column 2 .* and column 4"),
        (CLEAN.replace("a,b", "a,bb"), "no column 'b' .* The columns are: a, bb"),
        (CLEAN.replace("1993Q2,1300,0.5\n", ""), "row 3: 1993Q2 is missing"),
        (CLEAN.replace("Q3", "Q2"), "row 4: 1993Q2 repeats row 3"),
        (CLEAN.replace("Q1", "Q0"), "row 2, column 1: '1993Q0' is not a date"),
        (CLEAN.replace("Q2", "Q5"), "row 3, column 1: '1993Q5' is not a date"),
        (CLEAN.replace("1993Q4", "Q5 1993"), "row 5, column 1"),
        (CLEAN.replace("1993Q4", ""), "row 5, column 1: this row has no date"),
        (CLEAN.replace("1993Q", "FY93 part "), "row 2, column 1.*not consecutive dates"),
        ("date;a;b\n1993Q1;1,234;1\n1993Q2;1,300;2", r"'1,234' may be 1234 or 1.234. Set data.decimal"),
        (UNDATED.replace("1300,0.5", ","), "row 3 is blank"),
        ("a,b\n1.5x,2.5x\n1,2\n3,4", "row 2, column 1"),
    ],
)
def test_bad_or_ambiguous_files_get_a_message(load, text, message):
    with pytest.raises(InputError, match=message) as caught:
        load(text)
    assert "file0.csv" in str(caught.value)


def test_the_job_settles_a_doubtful_decimal_mark(load):
    text = "date;a;b\n1993Q1;1,234;1\n1993Q2;1,300;2"
    assert load(text, decimal=",").sample.values[0, 0] == 1.234
    assert load(text, decimal=".").sample.values[0, 0] == 1234


def test_two_observables_cannot_share_a_column_by_case(load):
    with pytest.raises(InputError, match="would both be"):
        load(CLEAN, names=("a", "A"))


def test_files_are_joined_by_date_and_averaged(load):
    months = "DATE,b\n" + "".join(f"1993-{month:02}-01,{month}\n" for month in range(3, 12))
    data = load("date,a\n1992Q4,1\n1993Q1,2\n1993Q2,3\n", months).sample
    assert data.span == "1992Q4 to 1993Q3"
    assert_allclose(data.values, [[1, np.nan], [2, np.nan], [3, 5], [np.nan, 8]])


def test_days_are_averaged_over_whole_quarters_only(load):
    days = [datetime.date(1995, 1, 3) + datetime.timedelta(n) for n in range(200)]
    days = [day for day in days if day.weekday() < 5]
    data = load("DATE,a\n" + "".join(f"{day:%d %b %Y},{day.day}\n" for day in days), names=["a"]).sample
    assert data.dates == ("1995Q1", "1995Q2")
    expected = [np.mean([day.day for day in days if (day.month + 2) // 3 == q]) for q in (1, 2)]
    assert_allclose(data.column("a"), expected)


def test_a_name_in_two_files_is_chosen_by_the_file(load):
    other = CLEAN.replace("1300", "7")
    with pytest.raises(InputError, match=r"as `file0\.a`"):
        load(CLEAN, other, names=["a"])
    assert load(CLEAN, other, names=["a"], series={"a": "file1.a"}).sample.values[1, 0] == 7


def test_coarser_or_undated_series_are_not_stretched(load):
    quarters = "date,a\n1993Q1,1\n1993Q2,2"
    with pytest.raises(InputError, match="is annual, so cannot be quarterly"):
        load(quarters, "year,b\n1993,1\n1994,2")
    with pytest.raises(InputError, match=r"data\.start"):
        load(quarters, "b\n1\n2")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


TABLE = [["date", "a", "b"], *([datetime.date(1993, 3 * t + 1, 1), *VALUES[t].tolist()] for t in range(4))]


def test_a_workbook_is_searched_for_the_columns(load, tmp_path):
    notes = [["About"], ["a", "output"], ["version", 2]]
    data = load(
        workbook(tmp_path / "book.xlsx", Notes=notes, Data=[[], *([None, *row] for row in TABLE)])
    ).sample
    assert data.dates == DATES
    assert_array_equal(data.values, VALUES)


def test_a_sheet_without_a_table_is_named_with_the_others(load, tmp_path):
    path = workbook(tmp_path / "book.xlsx", Notes=[["About"]], Data=TABLE)
    with pytest.raises(InputError, match=r"sheet 'Notes': found no table.* among: Notes, Data"):
        load(path, sheet="1")


def test_a_sheet_and_a_range_choose_among_repeated_columns(load, tmp_path):
    wide = [[*row, *(cell if isinstance(cell, str) else 2 * cell for cell in row[1:])] for row in TABLE]
    path = workbook(tmp_path / "book.xlsx", Old=TABLE, New=wide)
    with pytest.raises(InputError, match=r"data\.sheet"):
        load(path)
    with pytest.raises(InputError, match="Its sheets are: Old, New"):
        load(path, sheet="Newer")
    assert_array_equal(load(path, sheet="1").sample.values, VALUES)
    data = load(path, sheet="new", cells="D1:E4").sample
    assert data.dates == DATES[:3]
    assert_array_equal(data.values, 2 * VALUES[:3])


def test_damaged_and_boundless_workbooks_are_refused(load, tmp_path):
    path = workbook(tmp_path / "book.xlsx", Data=TABLE)
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        load(path.read_bytes()[:2000])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "stray.xlsx", "w") as new:
        stray = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</sheetData>", stray))
    with pytest.raises(InputError, match="larger than the limit"):
        load(tmp_path / "stray.xlsx")


def test_matlab_files(load, tmp_path):
    a, b = VALUES.T
    scipy.io.savemat(tmp_path / "new.mat", {"a": a[:, None], "b": b, "n": 4, "T": 1993 + np.arange(4) / 4})
    scipy.io.savemat(tmp_path / "old.mat", {"a": a, "b": b}, format="4")
    scipy.io.savemat(tmp_path / "struct.mat", {"data": {"a": a, "b": b}})
    with h5py.File(tmp_path / "hdf5.mat", "w", userblock_size=512) as file:
        file["a"], file["b"] = a[None], b[None]
    with open(tmp_path / "hdf5.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    (tmp_path / "script.m").write_text(
        "% data\na = [1234.5\n1300\n1400.25; 1500];\nb=[-.25, .5 ...\n -1 2]';"
    )
    matrix = "# name: {}\n# type: matrix\n# rows: 4\n# columns: 1\n {}\n {}\n {}\n {}\n\n\n"
    (tmp_path / "octave.mat").write_text(
        "# Created by Octave\n" + matrix.format("a", *a) + matrix.format("b", *b)
    )
    for name in ("new.mat", "old.mat", "struct.mat", "hdf5.mat", "script.m", "octave.mat"):
        data = load(tmp_path / name).sample
        assert_array_equal(data.values, VALUES)
        assert data.dates[0] == ("1993Q1" if name == "new.mat" else "1")


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("a = [1; 2];\nb = [3; 4];\nb = mine(b);", "line 3.*'b' is not known"),
        ("a = [1; 2];\nb = [3; 4];\nif mine(a), b(2) = 0; end", "line 3.*'b' is not known"),
        ("a = [1; 2];\nb = log([3; -4]);", "'b' is complex"),
        ("a = [1; 2];\nb = [3; 4];\nsystem('ls');", "line 3"),
        ("a = [1; 2];\nb = [3; 4; 5];", "differ in length"),
    ],
)
def test_a_script_that_cannot_be_followed_is_refused(load, tmp_path, script, message):
    (tmp_path / "script.m").write_text(script)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "script.m")


def test_huge_files_are_refused(load, tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**31)
    with pytest.raises(InputError, match="limit of 50 MB"):
        load(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="200,000 rows"):
        load("a,b\n" + "1,2\n" * 200_001)


@pytest.mark.parametrize(
    ("file", "name", "date", "value"),
    [
        ("boe_web_export_IUMABEDR.csv", "IUMABEDR", "2025M12", 3.9048),
        ("fred_GDPC1.csv", "GDPC1", "1992Q2", 10347.429),
        ("fred_GDPC1_older_header.csv", "gdpc1", "1948Q4", 2134.981),
        ("ons_dataset_qna.csv", "ABMI", "1996Q1", 349056),
        ("ons_single_series_L55O.csv", "L55O", "2024Q1", 3.9),
    ],
)
def test_official_downloads(load, shared, file, name, date, value):
    data = load(shared / "data/test-only/official" / file, names=[name]).sample
    assert data.values[data.index(date), 0] == value
