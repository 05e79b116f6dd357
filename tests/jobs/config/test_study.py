import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tvdsge.errors import InputError
from tvdsge.jobs.config.study import Study, load_study

MODEL = """var y; varexo e; parameters rho; rho = 0.5;
model; y = 1 - rho + rho*y(-1) + e; end;
steady_state_model; y = 1; end;
shocks; var e; stderr 1; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; end;
varobs y;
"""
JOB = 'method = "local-likelihood"\n[model]\nfile = "model.mod"\n[data]\nfile = "data.csv"\n'
DATA = "date,y\n" + "".join(f"{1990 + t // 4}Q{t % 4 + 1},{t + 1}\n" for t in range(8))


@pytest.fixture
def study(tmp_path):
    def study(*overrides, options="", data=DATA):
        (tmp_path / "model.mod").write_text(MODEL + (f"estimation({options});" if options else ""))
        (tmp_path / "data.csv").write_text(data)
        (tmp_path / "job.toml").write_text(JOB)
        return load_study(tmp_path / "job.toml", overrides)

    return study


def test_documents_rebuild_the_study_without_its_files(study, tmp_path):
    original = study("data.series.y=exp(demean(diff(y^2)) / 7)", options="loglinear")
    for path in tmp_path.iterdir():
        path.unlink()
    copy = Study.from_documents(original.documents())
    assert (copy.settings(), copy.documents()) == (original.settings(), original.documents())
    assert_array_equal(copy.data_until(len(copy.data) - 1).values, original.data.values)
    assert_allclose(copy.data_until("1990Q4").column("y"), np.array([-2, 0, 2]) / 7, atol=1e-15)


def test_the_settings_name_what_changed(study, tmp_path):
    base = study().settings()

    def changed(other):
        return {key for key, _ in base.items() ^ other.settings().items()}

    (tmp_path / "copy.csv").write_text(DATA.replace(",", ";"))
    assert not changed(study("seed=1", "data.file=copy.csv"))
    assert changed(study("sampler.draws=9", "results.horizon=9")) == {"sampler.draws", "results.horizon"}
    assert changed(study("sampler.thin=3", "window.kernel=flat")) == {"sampler.thin", "window.kernel"}
    assert changed(study(data=DATA.replace(",8", ",8.000001"))) == {"data"}
    assert changed(study(options="presample=1")) == {"model"}
    assert changed(study("model.calibrate.rho=0.2")) == {"model.calibrate.rho"}


def test_first_obs_and_nobs_choose_the_sample_unless_the_job_does(study):
    by_rows = study(options="first_obs=3, nobs=4")
    assert by_rows.data.span == "1990Q3 to 1991Q2" and not by_rows.notes
    by_dates = study("data.sample=[1990Q1,1990Q2]", options="first_obs=3")
    assert by_dates.data.span == "1990Q1 to 1990Q2" and "replaces the model's first_obs" in by_dates.notes[0]
    with pytest.raises(InputError, match="first_obs=3, nobs=7, but the data have 8 rows"):
        study(options="first_obs=3, nobs=7")


def test_empty_rows_of_the_models_own_datafile_count_as_in_dynare(study):
    data = DATA.replace("Q1,1\n", "Q1,NaN\n")
    assert study(data=data).data.dates[0] == "1990Q2"
    assert study("data.file=", options="datafile=data", data=data).data.dates[0] == "1990Q1"


def test_the_models_own_workbook_is_read_as_it_says(study, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["y"]), book.active.append([9])
    sheet = book.create_sheet("Argentina")
    for row in (["year", "y", "y"], [1900, 5, None], [1901, 6, 1], [1902, 7, 2], [1903, 8, 3], [1904, 9, 4]):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    data = study("data.file=", options="datafile=book, xls_sheet=Argentina, xls_range=C1:C5").data
    assert (data.span, data.column("y").tolist()) == ("1901 to 1903", [1, 2, 3])
    assert study("data.file=", options="datafile=book").data.column("y").tolist() == [9]


def test_a_quarterly_sample_averages_monthly_data(study):
    months = "date,y\n" + "".join(f"1990-{month:02},{month}\n" for month in range(1, 13))
    assert study(data=months).data.span == "1990M01 to 1990M12"
    assert_allclose(study("data.sample=[1990Q2,1990Q3]", data=months).data.column("y"), [5, 8])


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("data.sample=[1989Q4,1991Q1]", "reaches outside the data, which run from 1990Q1 to 1991Q4"),
        ("data.sample=[1991Q1,1990Q1]", "1991Q1 comes after 1990Q1"),
        ("data.sample=[1990,1991]", "not a date of these quarterly data"),
        ("data.file=dta.csv", "cannot find .*Did you mean 'data.csv'"),
        ("data.file=", "data.file: is required"),
        ("data.sheet=Data", "is for workbooks"),
        ("data.start=1990Q1", "is for data without dates"),
        ("model.file=other.mod", "other.mod"),
    ],
)
def test_bad_settings(study, setting, message):
    with pytest.raises(InputError, match=message):
        study(setting)
