"""Second peaks: where the data allow another reading, how likely it is, and what sets it apart."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
from pandas import DataFrame, Series, concat

from ...jobs.outputs.peaks import NAMED_MASS, named_peaks
from ...jobs.outputs.warnings import SECOND_PEAK
from ..content import Block, Figure, ReportTable, Section
from ..figures.marks import GREY, Line, Mark, Panel
from ..figures.plots import flags
from ..reported_run import FIXED, ReportedRun
from ..rows import described, each, flag, local, main_rows, select

_ALIKE = 0.6
"""The least cosine between the separations of two peaks of one kind."""
_MOST_KINDS, _MOST_FINDINGS, _MOST_PARAMETERS, _MOST_SPELLS = 8, 1, 3, 3
_TELLING = 0.5
"""A parameter is named if it has this share of the greatest separation."""


@dataclass
class _Kind:
    """Peaks that differ from their fits' main peaks in the same way, or the opposite: the two may swap."""

    peaks: list[DataFrame]
    """The rows of each, the heaviest first."""

    def likeness(self, peak: DataFrame) -> float:
        a, b = (rows["separation"].fillna(0.0).to_numpy() for rows in (self.peaks[0], peak))
        return float(abs(a @ b) / np.sqrt((a @ a) * (b @ b)))

    @property
    def masses(self) -> Series:
        """By date."""
        return concat(rows[:1] for rows in self.peaks).groupby("date")["mass"].sum()

    @property
    def telling(self) -> DataFrame:
        """The rows of the parameters that tell it apart, where it is heaviest."""
        sizes = self.peaks[0]["separation"].abs().nlargest(_MOST_PARAMETERS)
        return self.peaks[0].loc[sizes.index[sizes >= _TELLING * sizes.max()]]


def sections(run: ReportedRun) -> list[Section]:
    if run.table("peaks").empty:
        return []
    rows, about = main_rows(run, "peaks")
    if (
        len(select(rows, date=FIXED)["bandwidth"].unique()) > 1
    ):  # the method has constant parameters of its own
        rows = rows[rows["bandwidth"] != FIXED]
    kinds = _kinds(rows) if len(rows) else []
    sentences = [_sentence(run, rows, kind) for kind in kinds]
    if not (overview := run.warnings(SECOND_PEAK)):
        return []
    blocks: list[Block] = [*overview, *sentences]
    if kinds:
        blocks += [*_figure(run, rows, kinds, about), _table(run, rows, kinds)]
    return [Section("Second peaks", blocks, sentences[:_MOST_FINDINGS])]


def _kinds(rows: DataFrame) -> list[_Kind]:
    """Those with most mass over all dates come first."""
    kinds: list[_Kind] = []
    for peak in sorted(
        each(named_peaks(rows), ["date", "peak"]).values(), key=lambda own: -own["mass"].iloc[0]
    ):
        likenesses = [kind.likeness(peak) for kind in kinds]
        if max(likenesses, default=0.0) >= _ALIKE:
            kinds[int(np.argmax(likenesses))].peaks.append(peak)
        else:
            kinds.append(_Kind([peak]))
    return sorted(kinds, key=lambda kind: -kind.masses.sum())[:_MOST_KINDS]


def _main_means(rows: DataFrame, telling: DataFrame) -> np.ndarray:
    main = select(rows, date=telling["date"].iloc[0], peak=1).set_index("parameter")
    return main.loc[telling["parameter"], "mean"].to_numpy()


def _sentence(run: ReportedRun, rows: DataFrame, kind: _Kind) -> str:
    telling, masses = kind.telling, kind.masses
    contrasts = [
        f"{run.both_names(name)} {mean:.3g} against {main:.3g}"
        for name, mean, main in zip(
            telling["parameter"], telling["mean"], _main_means(rows, telling), strict=True
        )
    ]
    contrasts[0] += " in the main peak"
    share, there = f"{masses.max():.0%}", "It has"
    if len(masses) > 1:
        share, there = f"up to {share}", f"For {_place(run, telling['date'].iloc[0])} it has"
    return (
        f"A second peak holds {share} of the probability for {_spells(run, rows, kind)}"
        f"{flag(concat(kind.peaks))}. {there} {'; '.join(contrasts)}."
    )


def _place(run: ReportedRun, date: str) -> str:
    return run.facts.whole_fit if date == FIXED else date


def _spells(run: ReportedRun, rows: DataFrame, kind: _Kind) -> str:
    """The runs of dates at which a kind has most mass, in the order of time."""
    masses, dates = kind.masses, local(rows)["date"].unique()
    spells = [list(spell) for held, spell in groupby(dates, masses.__contains__) if held]
    shown = sorted(spells, key=lambda spell: -masses[spell].sum())[:_MOST_SPELLS]
    parts = [run.facts.whole_fit] if FIXED in masses else []
    parts += [
        spell[0] if len(spell) == 1 else f"{spell[0]}-{spell[-1]}" for spell in spells if spell in shown
    ]
    if others := sum(len(spell) for spell in spells if spell not in shown):
        parts.append("1 other date" if others == 1 else f"{others} other dates")
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _figure(run: ReportedRun, rows: DataFrame, kinds: list[_Kind], about: str) -> list[Block]:
    dates = local(rows)["date"].unique()
    if len(dates) < 2:
        return []
    panels = []
    for kind in kinds:
        percent = 100 * kind.masses
        if list(percent.index) == [FIXED]:
            continue
        marks: list[Mark] = [Line(run.time(dates), percent.reindex(dates), "local fits")]
        if FIXED in percent:
            marks.append(Line(None, percent[FIXED], "constant", GREY, dashed=True, width=1))
        names = kind.telling["parameter"]
        panels.append(Panel(run.long_name(names.iloc[0]), [*marks, flags(run, rows)], ", ".join(names), True))
    caption = (
        "A panel for each kind of peak, named by the parameters that tell it apart. The line breaks off "
        f"where the peak has under {NAMED_MASS:.0%}, or is a mere shoulder of another. {about}"
    )
    figure = Figure("peaks", "Probability of each second peak", panels, caption, 3, "Per cent, by date.")
    return [figure] if panels else []


def _table(run: ReportedRun, rows: DataFrame, kinds: list[_Kind]) -> ReportTable:
    frame = concat(
        DataFrame(
            {
                "kind": number,
                "fit": _place(run, telling["date"].iloc[0]),
                "probability": telling["mass"],
                "parameter": telling["parameter"],
                "second peak": telling["mean"],
                "main peak": _main_means(rows, telling),
                "separation": telling["separation"],
                "converged": telling["converged"],
            }
        )
        for number, telling in enumerate((kind.telling for kind in kinds), 1)
    )
    caption = (
        "Each kind where it is heaviest: the posterior means within the two peaks, and their difference in "
        "standard deviations. The exported table peaks has every peak of every fit."
    )
    return ReportTable("second-peaks", "What tells the peaks apart", described(run, frame), caption)
