"""Lengths of time, as people and SLURM write them."""

import re

from ..errors import InputError

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_NUMBER = r"\d{1,9}(?:\.\d+)?"


def parse_duration(text: str, what: str, bare: str = "s") -> float:
    """Seconds in "90s", "1h30m", "MM:SS", "HH:MM:SS" or "D-HH[:MM[:SS]]". A bare number is in `bare`."""
    compact = text.replace(" ", "").lower()
    if re.fullmatch(_NUMBER, compact):
        compact += bare
    parts: list[tuple[str, str]] = []
    if re.fullmatch(f"(?:{_NUMBER}[dhms])+", compact):
        parts = re.findall(f"({_NUMBER})([dhms])", compact)
    elif re.fullmatch(r"\d{1,9}-\d{1,9}(:\d{1,9}){0,2}", compact):
        parts = list(zip(re.split("[-:]", compact), "dhms", strict=False))
    elif re.fullmatch(r"\d{1,9}(:\d{1,9}){1,2}", compact):
        parts = list(zip(reversed(compact.split(":")), "smh", strict=False))
    seconds = sum(float(number) * _UNITS[unit] for number, unit in parts)
    if seconds <= 0:
        raise InputError(f"{what}: '{text}' is no length of time. Write, say, 90s, 30m, 2h or 12:00:00.")
    return seconds


def duration_text(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minutes:02} min"
    return f"{minutes} min {seconds:02} s" if minutes else f"{seconds} s"
