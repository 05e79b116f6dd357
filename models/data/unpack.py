"""Print the contents of a workbook, a Stata file or a .mat file, given on standard input, as JSON.

This is a program of its own, with a cap on its memory, because the libraries that read these formats are
compiled code, which a damaged file can crash or make allocate without bound.
"""

import contextlib
import io
import json
import re
import resource
import sys
import zipfile
from base64 import b64encode
from collections.abc import Iterator
from datetime import date
from typing import Any

MEMORY = 1500 * 2**20
UNZIPPED = 500 * 2**20

Sheets = dict[str, list[list[str | float]]]


def workbook(raw: bytes, most_cells: int) -> dict[str, Any]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    if raw.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(part.file_size for part in archive.infolist()) > UNZIPPED:
                raise MemoryError
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    found = {}
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            if sheet.end:
                most_cells -= (sheet.end[0] + 1) * (sheet.end[1] + 1)
            if most_cells < 0:
                raise MemoryError
            found[about.name] = [list(map(_cell, row)) for row in sheet.to_python(skip_empty_area=False)]
    return {"sheets": found, "1904": _counts_from_1904(raw)}


def _counts_from_1904(raw: bytes) -> bool:
    """By the flag of xls (DATEMODE, before PRECISION), xlsx, xlsb (BrtWbProp) or ods."""
    if not raw.startswith(b"PK"):
        return b"\x22\0\2\0\1\0\x0e\0\2\0" in raw
    flags = {
        "xl/workbook.xml": rb"""date1904=["'](1|true)""",
        "xl/workbook.bin": rb"(?s)\x99\x01.[%s]" % re.escape(bytes(range(1, 256, 2))),
        "content.xml": rb"null-date[^>]{0,100}1904-",
    }
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = flags.keys() & archive.namelist()
        return any(
            re.search(flags[part], archive.read(part)[: 300 if part.endswith("bin") else None])
            for part in parts
        )


def stata(raw: bytes, most_cells: int) -> dict[str, Any]:
    """The variables' labels, their names, and the rows. A single-precision number is as Stata prints it."""
    import pandas as pd

    with pd.read_stata(io.BytesIO(raw), iterator=True, convert_categoricals=False) as reader:
        frame, labels = reader.read(), reader.variable_labels()
    if frame.size > most_cells:
        raise MemoryError
    singles = frame.select_dtypes("float32").columns
    frame[singles] = frame[singles].astype(str).astype(float)
    rows = [["" if pd.isna(cell) else _cell(cell) for cell in row] for row in frame.astype(object).to_numpy()]
    return {
        "rows": [[labels.get(name, "") for name in frame], list(frame), *rows],
        "lines": [0, 0, *range(1, len(rows) + 1)],
    }


def _cell(value: object) -> str | float:
    if isinstance(value, date):
        return value.isoformat()[:10]
    return float(value) if isinstance(value, int | float) else str(value).strip()


def variables(raw: bytes, most_cells: int) -> Sheets:
    """Each vector or matrix of a .mat file, by rows."""
    import numpy as np

    found = {}
    for name, value in _hdf5_arrays(raw, most_cells) if b"MATLAB 7.3" in raw[:20] else _arrays(raw):
        array = np.squeeze(value)
        if array.dtype == object and all(isinstance(item, str) for item in array.flat):
            array = array.astype(str)
        if array.ndim in (1, 2) and array.size and array.dtype.kind in "fiubU":
            most_cells -= array.size
            if most_cells < 0:
                raise MemoryError
            found[name] = [list(map(_cell, row)) for row in array.reshape(len(array), -1).tolist()]
    return found


def _arrays(raw: bytes) -> Iterator[tuple[str, Any]]:
    import numpy as np
    from scipy.io import loadmat

    for name, value in loadmat(io.BytesIO(raw), simplify_cells=True).items():
        fields = value if isinstance(value, dict) else {"": value}
        for field, array in fields.items():
            if isinstance(array, np.ndarray) and not name.startswith("__"):
                yield f"{name}.{field}".rstrip("."), array


def _hdf5_arrays(raw: bytes, most_cells: int) -> Iterator[tuple[str, Any]]:
    import h5py

    with h5py.File(io.BytesIO(raw)) as file:
        for name in file:
            item = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
            if (
                isinstance(item, h5py.Dataset)
                and item.dtype.kind == "f"
                and not (item.external or item.is_virtual)
            ):
                if item.size > most_cells:
                    raise MemoryError
                yield name, item[()].T


def workspace(raw: bytes, most_cells: int) -> dict[str, Any]:
    """Every variable of a .mat file, as [kind, shape, contents]; None for one of a kind that is not read."""
    import numpy as np
    from scipy.io import loadmat

    def encoded(value: Any) -> Any:
        nonlocal most_cells
        if type(value) is not np.ndarray or value.ndim != 2 or value.size > most_cells:
            return None
        most_cells -= value.size * (10 if value.dtype.hasobject else 1)
        items = value.ravel(order="F")
        if names := value.dtype.names:
            return "struct", value.shape, [{name: encoded(item[name]) for name in names} for item in items]
        if value.dtype == object:
            return "cell", value.shape, list(map(encoded, items))
        array = value.astype({"c": "<c16", "U": "<U1", "b": "?"}.get(value.dtype.kind, "<f8"))
        return array.dtype.str, value.shape, b64encode(array.tobytes()).decode()

    if b"MATLAB 7.3" in raw[:20]:
        return dict.fromkeys(_hdf5_names(raw)) | {
            name: encoded(a) for name, a in _hdf5_arrays(raw, most_cells)
        }
    found = loadmat(io.BytesIO(raw), chars_as_strings=False, mat_dtype=True)
    return {name: encoded(value) for name, value in found.items() if not name.startswith("__")}


def _hdf5_names(raw: bytes) -> list[str]:
    import h5py

    with h5py.File(io.BytesIO(raw)) as file:
        return [name for name in file if name.isidentifier()]


def main() -> None:
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    _, kind, most_cells = sys.argv
    read = {
        "workbook": workbook,
        "Stata file": stata,
        "MATLAB file": variables,
        "MATLAB workspace": workspace,
    }[kind]
    print(json.dumps(read(sys.stdin.buffer.read(), int(most_cells))))


if __name__ == "__main__":
    main()
