"""Read a file of any supported format into grids. The contents decide the format, not the file's name."""

import csv
import json
import os
import re
import subprocess
import sys
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..text import decode, read_bytes
from .grid import MOST_CELLS, MOST_ROWS, Cells, Grid, too_large
from .matlab import octave_variables, variable_grids

MEGABYTES = 50
_SECONDS = 60
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
OCTAVE_MARK = b"# Created by Octave"
_SEPARATORS = "\t;|,"
"""In order of precedence: a comma may be a decimal mark, and the others may not."""
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+)')


def read_grids(path: Path) -> list[Grid]:
    """One grid for a text file, one a sheet for a workbook, one for each length of MATLAB variable."""
    return grids_in(read_bytes(path, MEGABYTES), path)


def is_binary_mat(raw: bytes, path: Path) -> bool:
    return bool(re.match(rb"MATLAB \d\.\d MAT-file", raw)) or (
        path.suffix.lower() == ".mat" and b"\0" in raw[:20]
    )


def grids_in(raw: bytes, path: Path) -> list[Grid]:
    if raw.startswith(_WORKBOOK_MARKS):
        book = unpack("workbook", raw, path)
        return [Grid(path, rows, sheet=name, from_1904=book["1904"]) for name, rows in book["sheets"].items()]
    if raw.startswith(b"<stata_dta>") or (path.suffix.lower() == ".dta" and b"\0" in raw[:200]):
        return [Grid(path, **unpack("Stata file", raw, path))]
    if raw.startswith(OCTAVE_MARK):
        return variable_grids(octave_variables(decode(raw, path), path), path)
    if is_binary_mat(raw, path):
        return variable_grids(unpack("MATLAB file", raw, path), path)
    text = decode(raw, path)
    if not text.strip():
        raise InputError(f"{path}: the file is empty.")
    if re.match(r"\s*<(!doctype|html|\?xml|head|table)", text[:200], re.IGNORECASE):
        raise InputError(f"{path}: this is a web page, not a table. Download it again, or save it as CSV.")
    if text.count("\n") > 2 * MOST_ROWS:
        raise too_large(path)
    return [_delimited(text, path)]


def unpack(kind: str, raw: bytes, path: Path) -> dict[str, Any]:
    """What unpack.py prints for that kind of file."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("unpack.py")), kind, str(MOST_CELLS)]
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    try:
        done = subprocess.run(
            command, input=raw, capture_output=True, timeout=_SECONDS, env=os.environ | threads
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{path}: not read after {_SECONDS} seconds. Save the table as CSV.") from None
    if done.returncode == 0:
        return json.loads(done.stdout)
    complaint = done.stderr.decode(errors="replace").strip()
    if re.search("MemoryError|memory allocation|Cell limit", complaint):
        raise InputError(
            f"{too_large(path)} A stray cell far from the table, or damage, has the same effect."
        )
    reason = complaint.rpartition("\n")[2].partition(": ")[2][:100] or "the reader crashed"
    raise InputError(
        f"{path}: cannot be read as a {kind} ({reason}). "
        "It may be damaged, cut short or protected by a password. Save it again, or as CSV."
    )


def _delimited(text: str, path: Path) -> Grid:
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=([^"\w])"?\W*', lines[0], re.IGNORECASE):
        lines[0] = ""
    separator = declared[1] if declared else _separator(lines)
    if separator == " ":
        if any(islice(_SPACED_CELL.finditer(text), MOST_CELLS, None)):
            raise too_large(path)
        rows: Cells = [[a.strip() or b for a, b in _SPACED_CELL.findall(line)] for line in lines]
        return Grid(path, rows, separator=separator)
    if text.count(separator) > MOST_CELLS:
        raise too_large(path)
    rows = []
    starts = [1]  # the line on which each row begins, and the next will
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if reader.line_num > starts[-1] and (
                reader.line_num == len(lines) or _swallows_rows(row, separator)
            ):
                raise csv.Error
            rows.append([cell.strip() for cell in row])
            starts.append(reader.line_num + 1)
    except csv.Error:
        raise InputError(
            f'{path}, row {starts[-1]}: a quotation mark (") is not closed, or a cell is huge.'
        ) from None
    return Grid(path, rows, starts, separator=separator)


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a quoted cell holds what look like further rows of numbers."""
    return any(re.search(rf"\n[^\n]{{0,40}}?{re.escape(separator)}-?\d", cell) for cell in row)


def _separator(lines: list[str]) -> str:
    """The separator that splits most lines with figures in them; a comma for a single column."""
    filled = [line[:2000] for line in lines if line.strip()]
    probes = [re.sub(r'"[^"]*"', "0", line) for line in filled[:: len(filled) // 200 + 1]]
    figures = [line for line in probes if len(re.findall(r"\d", line)) > len(re.findall(r"[^\W\d]", line))]
    probes = figures or probes
    for separator in _SEPARATORS:
        if 2 * sum(separator in line.strip(" ") for line in probes) > len(probes):
            return separator
    widths = Counter(len(line.split()) for line in probes)
    return " " if widths and widths.most_common(1)[0][0] > 1 else ","
