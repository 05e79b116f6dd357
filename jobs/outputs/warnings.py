"""The table `warnings`: those of the checks before a run, and those of its fits."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import ceil, floor, log10

import numpy as np
from pandas import DataFrame

from ...errors import listed
from ...hpc.plan import Reader
from ...models.warnings import WarningRecord
from ..columns import Tables
from ..config.preflight import WARNINGS, vet
from ..config.study import Study
from ..estimates import FIXED, Fit
from ..mcmc.diagnostics import GATE, GREATEST_RHAT, LEAST_ESS
from ..methods.method import Facts
from .peaks import named_peaks

NOT_CONVERGED, SECOND_PEAK = "not-converged", "second-peak"
_KEYS = ["origin", "bandwidth", "date"]
_MOST_REASONS, _MOST_DATES = 2, 4
_UNIDENTIFIED = "The likely cause is parameters that are identified only in combination: fix one. Or else: "
_MORE_DRAWS = 4, 50
"""The limits of the factor by which draws are advised to grow. It is only a cap, so it may be generous."""


def warnings_table(
    study: Study, facts: Facts, fits: Sequence[Fit], store: Reader, tables: Tables
) -> DataFrame:
    """The gravest first."""
    rows = tables["fits"]().rename(columns={"ess": "least_ess", "rhat": "greatest_rhat"})
    stored = study.earlier.get(WARNINGS)
    before = list(vet(study)) if stored is None else [WarningRecord(*each) for each in json.loads(stored)]
    sampled = len(rows) and not any(fit.mode_only and fit.prior is not None for fit in fits)
    records = [
        *(_not_converged(study, facts, rows, before) if sampled else ()),
        *sorted(before, key=lambda record: record.kind in ("gaps", "model", "data")),
        *_on_bounds(study, facts, fits, store, rows),
        *(_second_peaks(tables["peaks"](), len(rows)) if "peaks" in tables else ()),
    ]
    return DataFrame(records, columns=WarningRecord._fields, dtype=object)


def _not_converged(
    study: Study, facts: Facts, fits: DataFrame, before: Sequence[WarningRecord]
) -> Iterator[WarningRecord]:
    flagged = fits[~fits["converged"].astype(bool)]
    if flagged.empty:
        return
    message = f"{len(flagged):,} of the {len(fits):,} fits have not converged, and are flagged."
    if "least_ess" in fits and fits["least_ess"].count() and not _only_for_instability(flagged):
        missing = flagged["least_ess"].isna().sum()
        without = f", {missing:,} of them without draws" if missing else ""
        dates = listed(list(flagged["date"].replace(FIXED, facts.whole_fit).unique()), _MOST_DATES)
        message = (
            f"NOT CONVERGED: {len(flagged):,} of {len(fits):,} fits ({dates}){without}. Their numbers are "
            f"flagged. {_reasons(study, facts, flagged)}Every parameter needs {GATE}. {worst_mixing(fits)} "
            + (_UNIDENTIFIED if any(record.kind == "unidentified" for record in before) else "")
            + _advice(study, facts, fits)
        )
    yield WarningRecord(NOT_CONVERGED, "", _only(flagged["date"].tolist()), message)


def worst_mixing(fits: DataFrame) -> str:
    return (
        f"The least effective sample size is {fits['least_ess'].min():,.0f}, "
        f"and the greatest R-hat {fits['greatest_rhat'].max():.3f}."
    )


def _only(dates: Sequence[str]) -> str:
    """The date of a record about some fits: theirs, if they have one."""
    return dates[0] if len(set(dates)) == 1 and dates[0] != FIXED else ""


def _only_for_instability(flagged: DataFrame) -> bool:
    """Whether these are fits of a VAR whose chains are not at fault. The report says what is."""
    unmixed = (flagged["least_ess"] < LEAST_ESS) | (flagged["greatest_rhat"] >= GREATEST_RHAT)
    return "few_stable" in flagged and flagged["few_stable"].all() and not unmixed.any()


def _reasons(study: Study, facts: Facts, flagged: DataFrame) -> str:
    """Those of the worst fits, as sentences."""
    if "why_not_converged" not in flagged:
        return ""
    told = flagged[flagged["why_not_converged"].fillna("") != ""].sort_values("least_ess", kind="stable")
    sentences = []
    for fit in told.drop_duplicates("why_not_converged")[:_MOST_REASONS].itertuples():
        place = f"In {facts.whole_fit}" if fit.date == FIXED else f"At {fit.date}"
        origin = "" if fit.origin == study.data.dates[-1] else f" (forecast origin {fit.origin})"
        sentences.append(f"{place}{origin}: {fit.why_not_converged}. ")
    return "".join(sentences)


def _advice(study: Study, facts: Facts, fits: DataFrame) -> str:
    """With a number of draws well beyond any chain's so far: twice what the worst fit seems to lack."""
    sampler = study.job.sampler
    made = sampler.draws or (fits["draws"].max() / sampler.chains if "draws" in fits else 1)
    wanted = np.fmax(made, 1) * np.clip(2 * LEAST_ESS / max(fits["least_ess"].min(), 1), *_MORE_DRAWS)
    unit = 10 ** floor(log10(wanted))
    return facts.advice.format(
        draws=ceil(wanted / unit) * unit, target_ess=max(sampler.target_ess or 0, LEAST_ESS)
    )


def _on_bounds(
    study: Study, facts: Facts, fits: Sequence[Fit], store: Reader, rows: DataFrame
) -> Iterator[WarningRecord]:
    """One for each parameter and bound, the most often met first."""
    if "mode_on_bound" not in rows:
        return
    by_keys, found = {(fit.origin, fit.bandwidth, fit.date): fit.sampled for fit in fits}, defaultdict(list)
    judged = rows.dropna(subset="mode_on_bound")
    for *keys, names in judged.loc[judged["mode_on_bound"] != "", [*_KEYS, "mode_on_bound"]].to_numpy():
        fit = by_keys[tuple(keys)]
        prior, mode = fit.prior or study.dsge.prior, fit.mode(store)
        assert mode is not None
        for j in map(list(fit.names).index, names.split("; ")):
            upper = prior.upper[j] - mode[j] < mode[j] - prior.lower[j]
            bound = f"upper bound, {prior.upper[j]:g}" if upper else f"lower bound, {prior.lower[j]:g}"
            found[fit.names[j], bound].append(fit.date)
    for (name, bound), dates in sorted(found.items(), key=lambda item: -len(item[1])):
        places = listed(
            [facts.whole_fit if date == FIXED else date for date in dict.fromkeys(dates)], _MOST_DATES
        )
        where = (
            "every fit"
            if len(dates) == len(judged)
            else f"{len(dates):,} of the {len(judged):,} fits ({places})"
        )
        yield WarningRecord(
            "on-bound",
            name,
            _only(dates),
            f"the mode of {name} sits on its {bound}, in {where}. The bound then sets the estimate, and "
            "hides any drift beyond it. Widen it in estimated_params, or check the data's units.",
        )


def _second_peaks(peaks: DataFrame, fits: int) -> Iterator[WarningRecord]:
    """Of every fit, at any bandwidth or forecast origin."""
    if len(peaks) and len(named := named_peaks(peaks)):
        where = "" if fits == 1 else f" in {len(named[_KEYS].drop_duplicates()):,} of the {fits:,} fits"
        yield WarningRecord(
            SECOND_PEAK,
            named.loc[(named["mass"] * named["separation"].abs()).idxmax(), "parameter"],
            _only(named["date"].tolist()),
            f"The data allow more than one reading{where}: the posterior has a second peak. Means and bands "
            "cover all peaks, each by its probability. Quote the bands rather than the means; the table "
            "peaks has each.",
        )
