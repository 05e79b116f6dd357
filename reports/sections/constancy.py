"""Which parameters drift: what is found, what is only suggestive, and where the data cannot say."""

from collections.abc import Iterator

from pandas import DataFrame, Series

from ...errors import listed
from ...jobs.outputs.constancy import CONSTANCY, LEVEL, STRUCTURE, VOLATILITY
from ...jobs.statistics import DATA_SHARE
from ...kernels.constancy import RESAMPLES
from ..content import Block, ReportTable, Section
from ..reported_run import FIXED, ReportedRun
from ..rows import described, first, flag, has, local, select

WEAK_SHARE = 0.3
"""A path whose median data share is less shows too little of any change to be read."""
_MOST_STORIES = 3
"""Of each kind of parameter."""
_MOST_NAMED, _MOST_ROWS = 8, 200
_FAULTS = ("zeros", "trend", "units", "seasonal")
"""Kinds of warning whose causes can pass for drift."""
_CAPTION = (
    "Nyblom's score test at the constant fit. The adjusted p allows for the number of parameters, and "
    f"drift is found where it is under {LEVEL}. Where p is too, before and after are rough values on either "
    "side of the likeliest single break, with no prior and the other parameters held; a gradual change is "
    "found too. Drift in one parameter can show in others, most of all in those listed as alike. A model "
    "that is wrong in other ways can also fail the test."
)


def ranked(run: ReportedRun) -> DataFrame:
    """The parameters that are tested, by their evidence of drift."""
    rows = run.table(CONSTANCY)
    if rows.empty:
        return DataFrame({"parameter": []})
    return rows.dropna(subset="p").sort_values(["p_adjusted", "statistic"], ascending=[True, False])


def sections(run: ReportedRun) -> list[Section]:
    if (rows := ranked(run)).empty:
        return []
    shares = _data_shares(run)
    findings = [*_found(run, rows), *_suggestive(rows), *_too_weak(run, rows, shares), *_bandwidths(run)]
    frame = rows[:_MOST_ROWS].drop(columns=["kind", "normalise"], errors="ignore")
    frame.loc[frame["p"] >= LEVEL, ["before", "after"]] = float("nan")
    if len(shares) and not flag(run.whole("posterior")):
        frame.insert(len(frame.columns) - 1, DATA_SHARE, frame["parameter"].map(shares))
    frame = frame.rename(columns=lambda name: name.replace("_", " "))
    more = f"The first {_MOST_ROWS} of {len(rows):,}. " if len(rows) > _MOST_ROWS else ""
    blocks: list[Block] = [
        ReportTable(CONSTANCY, "The test of constancy", described(run, frame), more + _CAPTION)
    ]
    return [Section("Which parameters drift", [*blocks, *_choice_table(run)], findings)]


def _found(run: ReportedRun, rows: DataFrame) -> Iterator[str]:
    found = rows[rows["p_adjusted"] < LEVEL]
    test = f"a score test at {LEVEL:.0%}" + (" that allows for their number" if len(rows) > 1 else "")
    if found.empty:
        yield f"No drift is found in {_count(len(rows), 'parameter')}, by {test}."
        return
    sizes, others = (select(found, kind=kind) for kind in (VOLATILITY, STRUCTURE))
    parts = [
        f"{len(own) or 'none'} of {_count(total, noun)}" if total > 1 else _count(total, noun)
        for own, kind, noun in (
            (sizes, VOLATILITY, "shock size"),
            (others, STRUCTURE, "structural parameter"),
        )
        if (total := len(select(rows, kind=kind))) > 1 or len(own)
    ]
    faults = any(map(run.warnings, _FAULTS)) * " It may come from the fault in the data that a warning names."
    yield f"Drift is found in {' and in '.join(parts)}, by {test}.{faults}"
    for own in (sizes, others):
        yield from (_story(run, row) for _, row in own[:_MOST_STORIES].iterrows())
    if len(rest := [*sizes["parameter"][_MOST_STORIES:], *others["parameter"][_MOST_STORIES:]]):
        yield f"Drift is also found in {listed(rest, _MOST_NAMED)}."


def _count(count: int, noun: str) -> str:
    return f"the one {noun}" if count == 1 else f"the {count:,} {noun}s"


def _story(run: ReportedRun, row: Series) -> str:
    p = "p < 0.001" if row["p_adjusted"] < 2 / (RESAMPLES + 1) else f"p = {row['p_adjusted']:.2g}"
    digits = next(n for n in range(2, 17) if n == 16 or f"{row['before']:.{n}g}" != f"{row['after']:.{n}g}")
    doubt = f" The data can hardly tell that from a change in {row['alike'].replace(';', ' or')}." * bool(
        row["alike"]
    )
    return (
        f"{run.both_names(row['parameter'])} {row['direction']}s from about {row['before']:.{digits}g} to "
        f"{row['after']:.{digits}g}, most likely around {row['likeliest_date']} ({p}).{doubt}"
    )


def _suggestive(rows: DataFrame) -> Iterator[str]:
    unproven = rows[rows["p_adjusted"] >= LEVEL]
    if len(names := unproven.loc[unproven["p"] < LEVEL, "parameter"].tolist()):
        yield (
            f"Only suggestive: {listed(names, _MOST_NAMED)}. A test of one parameter alone picks "
            f"{'it' if len(names) == 1 else 'these'}, but by chance would pick {LEVEL * len(unproven):.2g} "
            f"of {len(unproven):,} on average."
        )


def _data_shares(run: ReportedRun) -> Series:
    """Each path's median, at the first bandwidth."""
    posterior = run.whole("posterior")
    if not has(posterior, DATA_SHARE):
        return Series()
    return (
        first(local(posterior), "bandwidth", 1).groupby("parameter", sort=False)[DATA_SHARE].median().dropna()
    )


def _too_weak(run: ReportedRun, rows: DataFrame, shares: Series) -> Iterator[str]:
    """Of the parameters in which no drift is found."""
    shares = shares.drop(rows.loc[rows["p_adjusted"] < LEVEL, "parameter"], errors="ignore")
    if len(weak := shares[shares < WEAK_SHARE].sort_values(kind="stable").index.tolist()):
        yield (
            f"The data in a window are too weak to trace {listed(weak, _MOST_NAMED)}: the prior holds "
            f"{'its path' if len(weak) == 1 else 'their paths'}, which would show under {WEAK_SHARE:.0%} of "
            "a true change. A flat path there is no sign of constancy"
            f"{flag(run.whole('posterior'))}."
        )


def _choices(run: ReportedRun) -> DataFrame:
    rows = run.table("bandwidth_choice")
    return rows if has(rows, "error") and len(rows) > 1 else DataFrame()


def _bandwidths(run: ReportedRun) -> Iterator[str]:
    if (rows := _choices(run)).empty:
        return
    best, second = rows.sort_values("log_score", ascending=False)[:2].itertuples()
    constant = next(select(rows, bandwidth=FIXED).itertuples(), second)
    rival = second if best.bandwidth == FIXED else constant
    names = [
        "constant parameters" if row.bandwidth == FIXED else f"bandwidth {row.bandwidth}"
        for row in (best, rival)
    ]
    close = ", which is too close to call" if -rival.difference < 2 * rival.error else ""
    yield (
        f"Leaving out one period at a time, the fit with {names[0]} predicts better than that with "
        f"{names[1]}, by {-rival.difference:.1f} log points with an error of "
        f"{rival.error:.1f}{close}{flag(rows)}."
    )


def _choice_table(run: ReportedRun) -> list[Block]:
    if (rows := _choices(run)).empty:
        return []
    frame = rows[["bandwidth", "log_score", "difference", "error", "unreliable", "converged"]]
    caption = (
        f"The sum over {rows['dates'].iloc[0]:,} dates of each period's log density, under the fit without "
        "it. The error is that of the difference from the best. At an unreliable date a few draws carry "
        "the weight, and the score is likely too high."
    )
    title = "Leave-one-out scores"
    return [ReportTable("leave-one-out", title, frame.rename(columns={"log_score": "log score"}), caption)]
