"""What a report says and writes, for runs that are finished, stopped, failed or unconverged."""

import html
import io
import json
import os
import re
import signal
import tomllib

import numpy as np
import pandas as pd
import pytest
from matplotlib.transforms import Bbox
from PIL import Image, ImageColor

import tvdsge
from tvdsge.jobs.config.study import load_study
from tvdsge.jobs.mcmc.modes import ModeSearch
from tvdsge.jobs.mcmc.sampling import Sampling
from tvdsge.jobs.mcmc.summaries import Summaries
from tvdsge.reports import report
from tvdsge.reports.content import Figure, ReportTable
from tvdsge.reports.figures.drawing import draw
from tvdsge.reports.figures.marks import Band, Dots, Flags, Heat, Line, Panel, bars
from tvdsge.reports.figures.panels import draw_panel
from tvdsge.reports.figures.sheet import Sheet
from tvdsge.reports.files import ReportFiles
from tvdsge.reports.finish import finish
from tvdsge.reports.movement import departures, movement
from tvdsge.reports.sections.inputs import toml_lines
from tvdsge.reports.tabular import latex

SHORT = {"sampler.draws": 60, "sampler.burn_in": 30}
ONE_BANDWIDTH = {"window.bandwidths": 6}


@pytest.fixture
def drawn(monkeypatch):
    """The figures of the next report by name, with their warnings; they are not drawn."""
    figures = {}

    def keep(figure, note, warning):
        figures[figure.name] = figure, warning
        return bytes(24), b""

    monkeypatch.setattr("tvdsge.reports.files.draw", keep)
    return figures


def test_every_figure_and_table_has_both_its_files(page):
    links = set(re.findall(r'href="((?:figures|tables)/[^"]+)"', page.read_text("utf-8")))
    assert {"figures/responses-e-0-25-map.pdf", "figures/bandwidths.png", "tables/movement.tex"} <= links
    written = {path.relative_to(page.parent).as_posix() for path in page.parent.glob("*/*")}
    assert written == links
    assert all(path.read_bytes().startswith(b"%PDF") for path in page.parent.glob("figures/*.pdf"))
    assert all("summing to 2H+1" in path.read_text("utf-8") for path in page.parent.glob("tables/*.tex"))
    assert all(set(pd.read_csv(path).normalise) == {"2H+1"} for path in page.parent.glob("tables/*.csv"))
    assert "'=1+1" in (page.parent / "tables/data-summary.csv").read_text("utf-8")


def test_the_summary_finds_the_drift_and_ends_with_what_to_open(finished, drawn, tmp_path, capsys):
    finish(finished.folder, tmp_path)
    lines = capsys.readouterr().out.splitlines()
    text = " ".join(" ".join(lines).split())
    assert "Drift is found in the one structural parameter," in text and "All 7 fits converged" in text
    assert re.search(
        r"\(mu\) rises from about [01]\S* to [23]\S*, most likely around 199\dQ\d \(p < 0.001\)", text
    )
    assert "(stderr u)" not in text and "summing to 2H+1" in text
    assert lines[-2:] == [f"Picture: {tmp_path}/figures/paths.png", f"Report:  {tmp_path}/report.html"]
    rows = finished.table("posterior").query("parameter == 'mu' and bandwidth != '9'")
    low, high, constant, _, outer, _, line, flags = drawn["paths"][0].panels[0].marks
    assert [low.y, high.y] == pytest.approx([-0.9, 1.1], abs=0.01)
    assert list(line.x) == [1990, 1996, 2001.75] and not len(flags.x)
    assert [*constant.low, *outer.low] == list(rows.q05) and list(line.y) == list(rows["mean"][1:])


def test_unconverged_fits_are_flagged_everywhere(job, drawn):
    run = tvdsge.run(job, ranks=1, overrides=SHORT | {"window.normalise": "effective"}, quiet=True)
    text = run.report().read_text("utf-8")
    assert "NOT CONVERGED: 7 of 7" in text and "effective sample size (" in text
    for name, (figure, _) in drawn.items():
        marks = [mark for panel in figure.panels for mark in panel.marks if not isinstance(mark, Heat)]
        said = [figure.title, *(mark.label for mark in marks if mark.x is None or np.size(mark.x))]
        assert any("not converged" in words for words in said) or name in ("data", "diagnostics"), name
    for path in run.folder.glob("tables/*.tex"):
        assert ("Not converged" in path.read_text("utf-8")) == (
            path.stem not in ("data-summary", "constancy")
        ), path.stem
    with pytest.warns(UserWarning, match="has not converged"):
        run.draws("1996Q1")


@pytest.mark.parametrize(("task", "calls"), [("search", 1), ("sample", 1), ("resample", 3)])
def test_a_stopped_run_reports_what_is_done(job, drawn, monkeypatch, task, calls):
    owner = {"search": ModeSearch, "sample": Sampling, "resample": Summaries}[task]
    work, seen = getattr(owner, task), []

    def stopping(self, given):
        seen.append(given)
        progress = work(self, given)
        if len(seen) == calls:
            os.kill(os.getpid(), signal.SIGTERM)
        return progress

    monkeypatch.setattr(owner, task, stopping)
    with pytest.raises(tvdsge.RunError, match="same call continues"):
        tvdsge.run(job, ranks=1, overrides=SHORT | ONE_BANDWIDTH, quiet=True)
    run = tvdsge.open_run(job.with_suffix(".run"))
    assert not run.finished and report.UNFINISHED in run.report().read_text("utf-8")
    assert {warning for _, warning in drawn.values()} == {report.UNFINISHED}
    assert "paths" in drawn or task != "resample"
    with pytest.warns(UserWarning, match="rows may be missing"):
        assert all(isinstance(run.table(name), pd.DataFrame) for name in run.tables)


def test_a_failed_fit_leaves_a_flagged_gap(job, drawn, monkeypatch):
    sample = Sampling.sample

    def failing(self, time_slices):
        if any(time_slice.unit // 4 == 2 for time_slice in time_slices):
            raise ArithmeticError("<b>broken</b>")
        return sample(self, time_slices)

    monkeypatch.setattr(Sampling, "sample", failing)
    with pytest.warns(UserWarning, match="4 task.s. failed"):
        run = tvdsge.run(job, ranks=1, overrides=ONE_BANDWIDTH, quiet=True)
    assert html.escape("ArithmeticError: <b>broken</b>") in run.report().read_text("utf-8")
    *_, line, flags = drawn["paths"][0].panels[0].marks
    assert np.isnan(line.y).tolist() == [False, True, False] and list(flags.x) == [1996]
    heat, flags = drawn["responses-u-sd-map"][0].panels[0].marks
    assert np.isnan(heat.values[0]).tolist() == [False, True, False] and list(flags.x) == [1996]


@pytest.mark.parametrize(
    ("settings", "picture"),
    [
        ({"sampler.draws": 0}, "paths"),
        ({"window.dates": []}, "priors"),
        ({"window.dates": ["1996Q1"], "window.fixed": False, "window.bandwidths": 6}, "paths"),
    ],
)
def test_the_smallest_jobs_get_a_picture(job, drawn, settings, picture):
    written = report.write_report(tvdsge.run(job, ranks=1, overrides=settings, quiet=True).folder)
    assert written.picture.stem == picture and "responses-u-sd" in drawn
    assert (report.MODES_ONLY in written.summary) == ("sampler.draws" in settings)
    assert not re.search(r"\bnan\b|NOT CONVERGED", written.page.read_text("utf-8"))


def test_the_job_that_is_shown_is_the_job(job):
    settings = json.loads(load_study(job, {"window.dates": {"every": 4}}).documents()["job"])
    settings["tables"] = [{"a": [[1, 2]], "b": {"c d": 'é"\n'}}, {"a": 2}]
    settings["model"] = {"file": settings["model"]["file"]}
    del settings["data"]["series"]
    assert tomllib.loads("\n".join(toml_lines(settings))) == settings


def test_evidence_of_movement_and_departures():
    means = {"flat": [0, 5, 5, 5], "slight": [0, 0, 3, 1], "sure": [0, 4, 0, -4]}
    rows = pd.DataFrame(means, pd.Index(["fixed", "1", "2", "3"], name="date")).reset_index()
    rows = rows.melt("date", var_name="parameter", value_name="mean")
    rows = rows.assign(
        **{q: rows["mean"] + z for q, z in {"q05": -1.6, "q16": -1, "q84": 1, "q95": 1.6}.items()}
    )
    found = movement(rows[rows.date != "fixed"])[["parameter", "evidence", "lowest at", "highest at"]]
    assert found.to_numpy().tolist() == [
        ["sure", "clear", "3", "1"],
        ["slight", "some", "1", "2"],
        ["flat", "none", "1", "1"],
    ]
    spells = departures(rows, "q05", "q95").drop(columns="converged").to_numpy().tolist()
    assert spells == [["flat", "above", "1", "3"], ["sure", "above", "1", "1"], ["sure", "below", "3", "3"]]


def test_latex_has_no_live_character_of_a_name():
    frame = pd.DataFrame({"a_b": [r"[1] \input{x} 5% $y^2$ & #~"], "x": [-0.5], "converged": [False]})
    text = latex(ReportTable("t", "A & B", frame), "")
    assert r"\caption{A \& B}" in text and r"a\_b & x \\" in text
    assert (
        r"{[}1{]} \textbackslash{}input\{x\} 5\% \$y\textasciicircum{}2\$ \& "
        r"\#\textasciitilde{} \dag{} & $-$0.5 \\"
    ) in text


def test_names_cannot_leave_the_folder_or_collide(tmp_path):
    files = ReportFiles(tmp_path, "", "", {})
    tables = [ReportTable(name, "", pd.DataFrame({"x": [1]})) for name in ("../../e", "E", "e")]
    for table in tables:
        files.add(table)
    assert sorted(path.name for path in tmp_path.glob("tables/*.csv")) == ["E-2.csv", "e-3.csv", "e.csv"]


def test_a_new_report_removes_only_what_the_last_one_wrote(continued, drawn):
    folder = tvdsge.open_run(continued.with_suffix(".run")).report().parent
    (folder / "figures/mine.png").touch()
    assert list(folder.glob("figures/responses-e-*"))
    tvdsge.run(continued, ranks=1, overrides={"results.shocks": ["u"]}, quiet=True).report()
    assert not list(folder.glob("figures/responses-e-*"))
    assert all((folder / "figures" / name).exists() for name in ("mine.png", "responses-u-sd.pdf"))


def test_an_unwritable_folder_is_named(finished, drawn, tmp_path):
    (tmp_path / "figures").touch()
    with pytest.raises(tvdsge.RunError, match="cannot be written"):
        finished.report(tmp_path)


def pixel(panel, x, y, tmp_path):
    """The colour at fractions of the panel's width and height."""
    sheet = Sheet(200, 200)
    plot = draw_panel(sheet, Bbox.from_extents(40, 40, 180, 180), panel)
    (tmp_path / "p.png").write_bytes(sheet.png())
    left, bottom, right, top = plot.box.extents
    with Image.open(tmp_path / "p.png") as image:
        place = np.array([left + x * (right - left), 200 - bottom - y * (top - bottom)]) * image.width / 200
        return np.array(image.convert("RGB").getpixel(tuple(map(int, place))))


def test_marks_are_drawn_where_their_numbers_say(tmp_path):
    band = Panel(
        "", [Line([0, 10], [0, 0]), Band([6, 8], [2, 2], [3, 3], "", "#008000", 1.0)], limits=(0, 10)
    )
    assert abs(pixel(band, 0.7, 0.25, tmp_path) - ImageColor.getrgb("#008000")).max() < 8
    assert pixel(band, 0.7, 0.75, tmp_path).min() > 240 and pixel(band, 0.3, 0.25, tmp_path).min() > 240
    heat = Panel("", [Heat([0, 1], [0, 1], [[1, 0], [0, -1]])])
    early_impact, late_end = pixel(heat, 0.2, 0.2, tmp_path), pixel(heat, 0.8, 0.8, tmp_path)
    assert (
        early_impact.argmax() == 0 and late_end.argmax() == 2 and pixel(heat, 0.2, 0.8, tmp_path).min() > 235
    )


def test_a_dot_is_centred_on_its_numbers_to_a_pixel():
    sheet = Sheet(200, 200)
    draw_panel(sheet, Bbox.from_extents(40, 40, 180, 180), Panel("", [Dots([0], [0], colour="#ff0000")]))
    red, green, _ = np.transpose(Image.open(io.BytesIO(sheet.png())).convert("RGB")).astype(int)
    assert np.argwhere(red - green > 128).mean(axis=0) + 0.5 == pytest.approx([275, 225], abs=1)


def test_degenerate_numbers_are_drawn_without_complaint():
    nan, inf = np.nan, np.inf
    marks = [
        *(
            Line(x, y)
            for x, y in [([], []), ([1], [2]), ([1, 2], [nan, inf]), (None, 1e299), ([1, 2], [0, 1e-320])]
        ),
        *(
            Band([1], [1], [1]),
            Band(None, [nan], [nan]),
            bars([1], 0, [0], "", "red"),
            Dots([1], [nan]),
            Flags([]),
        ),
        *(Heat([1], [0], [[nan]]), Heat([1, 2], [0, 1], np.zeros((2, 2)))),
    ]
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        png, pdf = draw(
            Figure("f", "$\\frac$ " + "x" * 5000, [Panel("$\0\n" * 99, [mark]) for mark in marks])
        )
    assert png.startswith(b"\x89PNG") and pdf.startswith(b"%PDF")
