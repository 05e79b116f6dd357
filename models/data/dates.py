"""Read a column of dates. What one cell leaves open (1993:1, 01/04/93, 33970) the whole column settles."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from itertools import groupby, pairwise
from statistics import median_low

from ...errors import InputError
from .periods import (
    DATE_ORDERS,
    DateOrder,
    Frequency,
    Period,
    counted_period,
    fractional_period,
    possible_periods,
    spelt_period,
)

Reading = list[Period | None]

LONGEST_HOLIDAY = 10
"""Daily or weekly data are taken to be unbroken while observations are at most this many days apart."""

_MOSTLY = 0.6
"""Bare numbers are dates if more than this share of them follow their neighbours as periods do."""

_FOOTNOTE = re.compile(r"( ?(\*+|†|[(\[][a-z ]{1,12}\d?[)\]]))+$| [pre]$", re.IGNORECASE)
_FIGURES = re.compile(r"[0-9]{1,8}([.,][0-9]{1,16})?")
_DECIMAL = re.compile(r"[+-]?[0-9]*[.,]?[0-9]*([eE][+-]?[0-9]+)?")
_BY_MONTHS = {1: Frequency.MONTHLY, 3: Frequency.QUARTERLY, 12: Frequency.ANNUAL}
_DAY_ZERO = {"spreadsheet": date(1899, 12, 30).toordinal(), "MATLAB": -366}
_DAYS_TO_1904, _LAST_SERIAL = 1462, 110_000
_LEAST_SERIAL = 100
"""A smaller number is an observation, and no day of early 1900."""
_DAYS = range(date(1600, 1, 1).toordinal(), date(2200, 1, 1).toordinal())


def is_spelt_date(text: str) -> bool:
    """Whether a cell can be nothing but a date. A bare number never is."""
    if len(text) > 60 or _DECIMAL.fullmatch(text) or not any(map(str.isdigit, text)):
        return False
    text = _FOOTNOTE.sub("", text)
    return any(possible_periods(text)) or counted_period(text, Frequency.MONTHLY) is not None


def is_date(text: str) -> bool:
    """Whether a cell in a column of dates is one."""
    return is_spelt_date(text) or bool(_FIGURES.fullmatch(text) and len(text) >= 3)


def figures_are_dates(texts: list[str], named: bool) -> bool:
    """Whether bare numbers step as only dates do. A column not `named` as dates gets a harder test."""
    if len(texts) < (2 if named else 4) or not all(map(_FIGURES.fullmatch, texts)):
        return False
    reading = _read_figures(texts)
    if not named:
        reading = [None if _may_be_chance(period) else period for period in reading]
    return _regularity(coarsened(reading)) > _MOSTLY


def days_from_1900(texts: list[str], from_1904: bool) -> list[str]:
    """A workbook may count days from 1904. Only its cells that are formatted as dates are right already."""
    if not (from_1904 and texts and all(map(_FIGURES.fullmatch, texts))):
        return texts
    days = [float(text.replace(",", ".")) for text in texts]
    counted = all(period and period.frequency is Frequency.DAILY for period in _read_figures(texts))
    return [f"{day + _DAYS_TO_1904:.0f}" for day in days] if counted and max(days) < _LAST_SERIAL else texts


def _may_be_chance(period: Period | None) -> bool:
    """A series that grows by about 90 a quarter reads as serial days, but not as the ends of months."""
    if period is None or period.frequency is not Frequency.DAILY:
        return False
    return 1 not in (date.fromordinal(period.number).day, date.fromordinal(period.number + 1).day)


def read_dates(texts: list[str], order: DateOrder | None, place: Callable[[int], str]) -> list[Period]:
    """Each cell's period. Days or months a quarter apart are quarters, and so on."""
    plain = [_FOOTNOTE.sub("", text[:80]) for text in texts]
    if all(map(_FIGURES.fullmatch, plain)):
        reading = coarsened(_read_figures(plain))
    else:
        reading = _read_spelt(plain, order, place)
    if None in reading:
        row = reading.index(None)
        raise not_a_date(place(row), texts[row], order)
    return list(filter(None, reading))


def are_consecutive(periods: Sequence[Period | None]) -> bool:
    """Whether each period follows the one before. Days a quarter apart are quarters, and so on."""
    reading = coarsened(periods)
    return len(reading) < 2 or (_regularity(reading) == 1 and reading == sorted(filter(None, reading)))


def labels_are_consecutive(labels: list[str]) -> bool:
    """Whether row labels are consecutive dates, with the day or the month first, or no dates at all."""
    plain = [_FOOTNOTE.sub("", label) for label in labels]
    if figures_are_dates(plain, named=False):
        return are_consecutive(_read_figures(plain))
    if not any(map(is_spelt_date, plain)):
        return True
    return any(are_consecutive(_read_in_order(plain, order)) for order in DATE_ORDERS)


def not_a_date(place: str, text: str, order: DateOrder | None = None) -> InputError:
    if not text:
        return InputError(f"{place}: this row has no date. Give it one, or delete it.")
    like = f"a {order} date" if order else "a date like the others"
    return InputError(f"{place}: {text[:40]!r} is not {like}. Write dates as 1993Q1, 1993M01 or 1993-03-31.")


def _read_spelt(texts: list[str], order: DateOrder | None, place: Callable[[int], str]) -> Reading:
    first = _read_in_order(texts, order or "day-first")
    if order or not any(re.match(r"\d\d?[-/.] ?\d\d?[-/.]", text) for text in texts):
        return first
    second = _read_in_order(texts, "month-first")
    if first == second or first.count(None) != second.count(None):
        return min(first, second, key=lambda reading: reading.count(None))
    # 01/04/1993, 01/07/1993 ... can only be quarters: nobody observes four days of every January.
    regular = [reading for reading in (first, second) if _regularity(reading) == 1]
    if len(regular) == 1 or None in first:
        return (regular or [first])[0]
    row = next(row for row, text in enumerate(texts) if len(possible_periods(text)) > 1)
    raise InputError(
        f"{place(row)}: {texts[row]!r} may have the day or the month first. "
        'Set data.date_order = "day-first" or "month-first" in the job file.'
    )


def _read_in_order(texts: list[str], order: DateOrder) -> Reading:
    spelt = [spelt_period(text, order) for text in texts]
    frequencies = (Frequency.QUARTERLY, Frequency.MONTHLY) if None in spelt else (Frequency.MONTHLY,)
    options = [
        [period or counted_period(text, frequency) for text, period in zip(texts, spelt, strict=True)]
        for frequency in frequencies
    ]
    return max(map(coarsened, options), key=_regularity)


def _read_figures(texts: list[str]) -> Reading:
    """The first reading that is complete and mostly regular, or else the most regular."""
    for reading in _figure_readings(texts):
        if None not in reading and _regularity(coarsened(reading)) > 0.5:
            return reading
    return max(_figure_readings(texts), key=lambda reading: _regularity(coarsened(reading)))


def _figure_readings(texts: list[str]) -> Iterator[Reading]:
    """Years; 1993.25; 1993.2, 19932 or 199302; 19930401; serial days."""
    values = [float(text.replace(",", ".")) for text in texts]
    yield [spelt_period(f"{value:.0f}") if value.is_integer() else None for value in values]
    for frequency in (Frequency.QUARTERLY, Frequency.MONTHLY):
        yield [fractional_period(text, frequency) for text in texts]
    for frequency, scale in ((Frequency.QUARTERLY, 10), (Frequency.QUARTERLY, 100), (Frequency.MONTHLY, 100)):
        codes = [f"{value * scale if value < 3000 else value:.10g}" for value in values]
        yield [counted_period(f"{code[:4]}:{code[4:]}", frequency) for code in codes]
    for zero in _DAY_ZERO.values():
        days = [int(value) + zero for value in values]
        yield [
            Period(Frequency.DAILY, day) if day in _DAYS and day - zero > _LEAST_SERIAL else None
            for day in days
        ]


def coarsened(reading: Sequence[Period | None]) -> Reading:
    """Days and months as the months, quarters or years that they stand for, by their usual spacing."""
    known = sorted(set(filter(None, reading)))
    targets = {}
    for frequency, group in groupby(known, key=lambda period: period.frequency):
        step = median_low([b.number - a.number for a, b in pairwise(group)] or [0])
        months = {Frequency.DAILY: round(step / 30.4), Frequency.MONTHLY: step}.get(frequency, 0)
        targets[frequency] = _BY_MONTHS.get(months, frequency)
    # Nobody stacks days under quarters: they are quarters typed in another way.
    if Frequency.DAILY in targets and len(targets) > 1:
        targets[Frequency.DAILY] = max(targets[other] for other in targets if other is not Frequency.DAILY)
    return [period and period.within(targets[period.frequency]) for period in reading]


def _regularity(reading: Reading) -> float:
    """The share of neighbouring rows that hold neighbouring periods, all in one direction."""
    steps = [
        b.number - a.number
        for a, b in pairwise(reading)
        if a
        and b
        and a.frequency is b.frequency
        and abs(a.number - b.number) <= (LONGEST_HOLIDAY if a.frequency is Frequency.DAILY else 1)
    ]
    return max(sum(step > 0 for step in steps), sum(step < 0 for step in steps)) / max(len(reading) - 1, 1)
