"""A warning, as `check`, the run, the table `warnings` and the report all show it."""

from collections.abc import Iterable
from typing import NamedTuple


class WarningRecord(NamedTuple):
    kind: str
    """docs/guides/warnings.md lists them."""
    subject: str
    """A series, a parameter or a line of a file; or blank."""
    date: str
    message: str
    """It stands alone, and gives the cure."""


def of_files(kind: str, messages: Iterable[str]) -> list[WarningRecord]:
    """From a reader's texts, which may begin with a place such as "m.mod:12: "."""
    places = ((message.split(": ")[0], message) for message in messages)
    return [WarningRecord(kind, place if place[-1:].isdigit() else "", "", text) for place, text in places]
