"""What README.md and the pages of docs/ show must work. The pages drive the tests, so none is listed here.

A block whose first line is a comment that starts with a file's name is that file. The tutorial's files stand
in for any model or job that another page leaves to the reader. Runs stay in this process, on one rank.
"""

import io
import re
import shlex
import shutil
import tomllib
from contextlib import chdir, redirect_stdout
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from textwrap import dedent
from typing import NamedTuple

import pytest
import typer.main

import tvdsge
from tvdsge.hpc.schedule.costs import Needs
from tvdsge.jobs.config.example_jobs import example_jobs
from tvdsge.jobs.config.jobfile import read_job
from tvdsge.jobs.config.study import load_study
from tvdsge.jobs.methods.registry import METHODS, load_method
from tvdsge.jobs.planner import plan_tasks
from tvdsge.models.data.files import bundled_data
from tvdsge.scripts.cli import application

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
INDEX = ROOT / "docs/README.md"
TUTORIAL = ROOT / "docs/tutorial.md"
BIBLIOGRAPHY = ROOT / "docs/bibliography.md"
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
CITATION = re.compile(r"\b([A-Z][^\W\d]+)(?:'s|\s+et\s+al\.)?\s+\(?((?:19|20)\d\d)[a-z]?[,;)]")
"""The surname before a year, and the year: Kim (1994), Smets and Wouters (2007), (Burgess et al. 2013)."""
SHELLS = ("sh", "bash")
CHEAP = 1.0
"""A job is run if its plan expects fewer core-seconds than this."""
PLACEHOLDERS = {"STAGE": "draws", "FIELD": "theta"}

TVDSGE = typer.main.get_command(application())


class Block(NamedTuple):
    language: str
    text: str

    @property
    def file(self):
        named = re.match(r"(?:#|//) ([\w-]+\.(?:mod|toml))\b", self.text)
        return named and named[1]


def blocks(page, *languages):
    found = [Block(language, dedent(text)) for language, text in FENCE.findall(page.read_text("utf-8"))]
    return [block for block in found if not languages or block.language in languages]


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def page_id(page):
    return page.relative_to(ROOT).as_posix()


def pages_with(*languages):
    pages = [page for page in PAGES if page != TUTORIAL and blocks(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=page_id)


every_page = pytest.mark.parametrize("page", PAGES, ids=page_id)


def commands(block):
    """The arguments of each `tvdsge` command, after any launcher, and the file that takes its output."""
    for line in block.text.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if "tvdsge" in words[:-1]:
            words = words[words.index("tvdsge") + 1 :]
            end = next((i for i, word in enumerate(words) if word in (">", "|", "&&")), len(words))
            yield words[:end], words[end + 1] if words[end : end + 1] == [">"] else None


def parse(arguments):
    """The command's parameters, or the real command line's error."""
    name, *rest = arguments
    assert name in TVDSGE.commands, f"there is no command {name}"
    return TVDSGE.commands[name].make_context(name, rest).params


def execute(arguments, output=None):
    with redirect_stdout(io.StringIO()) as printed:
        status = TVDSGE.main(arguments + ["--ranks", "1"] * (arguments[0] == "run"), standalone_mode=False)
    assert not status, f"tvdsge {shlex.join(arguments)} exits {status}"
    if output:
        Path(output).write_text(printed.getvalue(), "utf-8")
    return printed.getvalue()


def without_digits(text):
    return re.sub(r"\d+", "0", " ".join(text.split()))


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory):
    """The folder in which the tutorial has been followed. Output that it shows must have been printed."""
    with chdir(folder := tmp_path_factory.mktemp("tutorial")):
        printed = ""
        for block in blocks(TUTORIAL):
            if block.file:
                Path(block.file).write_text(block.text, "utf-8")
            elif block.language in SHELLS:
                printed = "".join(execute(*command) for command in commands(block))
            elif block.language == "text":
                for line in block.text.splitlines():
                    assert without_digits(line) in without_digits(printed)
            elif block.language == "python":
                exec(block.text, {})
    return folder


@pytest.mark.slow
def test_the_tutorial_runs_and_converges(tutorial):
    assert tvdsge.open_run(tutorial / "nk.run").table("fits").converged.all()
    assert (tutorial / "nk.run/report.html").is_file()
    exported = list(tutorial.glob("*.csv"))
    assert exported and all(len(path.read_text().splitlines()) > 1 for path in exported)


@pytest.mark.slow
@pages_with("python")
def test_python_blocks_run_where_the_tutorial_ended(page, tutorial, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(tutorial, tmp_path / "copy"))
    monkeypatch.setattr(tvdsge, "run", partial(tvdsge.run, ranks=1))
    Path("run.h5").symlink_to("nk.run/run.h5")
    names = {}
    for block in blocks(page, "python"):
        exec(re.sub(r"[A-Z]+", lambda word: PLACEHOLDERS.get(word[0], word[0]), block.text), names)


@every_page
def test_job_blocks_are_valid(page, tmp_path):
    """A fragment is completed for the first method that takes its tables."""
    for block in blocks(page, "toml"):
        given = tomllib.loads(block.text)
        tables = {key for key in given if key not in ("method", "seed", "data")}
        method = given.get("method") or next(
            (m for m in METHODS if tables <= load_method(m).job.top_keys()), "var"
        )
        missing = {} if "method" in given else {"method": method}
        if missing and "model" in load_method(method).job.top_keys() and "file" not in given.get("model", {}):
            missing["model.file"] = "sw2007"
        (tmp_path / "block.toml").write_text(block.text, "utf-8")
        assert read_job(tmp_path / "block.toml", missing)[0].method == method


def provide(name):
    """Write a missing model or job: the checkout's, the example of that name, or else the tutorial's."""
    path, own = Path(name), [block for block in blocks(TUTORIAL) if block.file]
    if path.exists() or path.suffix not in (".mod", ".toml"):
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    if (ROOT / path).is_file():
        shutil.copy(ROOT / path, path)
        return
    if path.suffix == ".toml" and path.stem in example_jobs():
        shutil.copy(example_jobs()[path.stem], path)
        return
    path.write_text(next(block.text for block in own if block.file.endswith(path.suffix)), "utf-8")
    for block in own:
        path.with_name(block.file).write_text(block.text, "utf-8")


def at_hand(files):
    return all(name in bundled_data() or Path(name).exists() for name in files)


def plan(path, overrides):
    """Plan a job. Returns whether it could run as it is, and cheaply.

    Data that the reader must supply are simulated, unless there is no model or the command has formulas.
    """
    job, source = read_job(Path(path), overrides)
    if not (real := at_hand(job.data.file)):
        if job.model is None or any(key.startswith("data.series") for key in source.options):
            return False
        if not Path(stand_in := f"{Path(job.model.file).stem}-stand-in.csv").exists():
            execute(["simulate", job.model.file, "--start", "1950Q1", "--periods", "304"], stand_in)
        overrides = [*overrides, f"data.file={stand_in}"]
    return Needs.of(plan_tasks(load_study(path, overrides))).seconds < CHEAP and real


def can_run(name, given):
    """Whether a command is cheap and has its inputs. A job is planned to find that out."""
    for key in ("job", "target", "model"):
        provide(str(given.get(key, "")))
    if name == "run" and given["data"]:
        return False
    if name in ("run", "submit"):
        return plan(given["job"], list(given["overrides"] or ())) and name == "run"
    if name == "check" and given["target"].endswith(".toml") and not given["data"]:
        if not at_hand(read_job(Path(given["target"]), given["overrides"] or ())[0].data.file):
            plan(given["target"], list(given["overrides"] or ()))
            return False
        return True
    inputs = [given.get("params"), given.get("benchmark"), *(given.get("data") or given.get("folders") or ())]
    return name == "example" or at_hand(str(path) for path in [given.get("folder"), *inputs] if path)


@pages_with(*SHELLS)
def test_commands_run_or_are_parsed_and_planned(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, *SHELLS):
        for arguments, output in commands(block):
            print("tvdsge", shlex.join(arguments))
            if can_run(arguments[0], parse(arguments)):
                execute(arguments, output)


@every_page
def test_commands_and_scripts_that_are_mentioned_exist(page):
    text = page.read_text("utf-8")
    for module in re.findall(r"python -m (tvdsge[\w.]*\w)(?![\w.])", text):
        assert module.rpartition(".")[2].isupper() or find_spec(module), module
    for script in re.findall(r"(?<![\w/])scripts/[\w.]*\w", text):
        assert (ROOT / script).exists(), script
    for name, rest in re.findall(r"`[^`\n]*?\btvdsge ([a-z-]+)([^`\n]*)`", prose(page)):
        if not name.startswith("-"):
            assert name in TVDSGE.commands
            known = {flag for parameter in TVDSGE.commands[name].params for flag in parameter.opts}
            assert set(re.findall(r"(?<!\S)--[\w-]+", rest)) <= known | {"--help"}


def anchors(page):
    """As GitHub makes them: a repeated heading is numbered."""
    headings = re.findall(r"^#+ +(.*)", prose(page), re.MULTILINE)
    slugs = [re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", "-") for heading in headings]
    return {f"{slug}-{n}" if (n := slugs[:i].count(slug)) else slug for i, slug in enumerate(slugs)}


def links(page):
    """The file and the anchor of each link within the project."""
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        file, _, anchor = link.partition("#")
        yield (page.parent / file if file else page).resolve(), anchor


@every_page
def test_links_resolve(page):
    for target, anchor in links(page):
        assert target.exists(), target
        assert not anchor or anchor in anchors(target), (target, anchor)


def test_the_index_lists_every_page():
    listed = {target for target, _ in links(INDEX)}
    assert listed == {page.resolve() for page in PAGES if page.parent != ROOT and page != INDEX}


def unlisted_citations(text):
    entries = re.findall(r"^- (.*?) \((\d{4})\)\.", prose(BIBLIOGRAPHY), re.MULTILINE)
    listed = {(name, year) for authors, year in entries for name in re.findall(r"(\w+),", authors)}
    return set(CITATION.findall(text)) - listed


def test_a_citation_that_the_bibliography_lacks_is_noticed():
    text = "Kim (1994) and Kim's (1995) (Petrova 2016, chapter 3; Calvo 1983), after Lucas et\nal. (1976)"
    assert unlisted_citations(text) == {("Kim", "1995"), ("Calvo", "1983"), ("Lucas", "1976")}


@every_page
def test_cited_works_are_in_the_bibliography(page):
    assert not unlisted_citations(prose(page))
