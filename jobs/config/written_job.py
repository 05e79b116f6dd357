"""The job file that `tvdsge run MODEL.mod` leaves beside the model, to be edited."""

import hashlib
import json
import logging
import os
from pathlib import Path
from typing import Any

from ...errors import InputError
from .jobfile import JobSource, bare_settings

_HEADING = (
    "# Written by `tvdsge run`. Edit it, and then run this file; docs/guides/job-file.md lists the keys. "
)


def write_job(model: Path, source: JobSource) -> Path | None:
    """One that was written before is replaced, unless it has been edited. None if it cannot be written."""
    path, settings = model.with_suffix(".toml"), bare_settings(model.name, source)
    if files := settings.get("data", {}).get("file"):
        names = [files] if isinstance(files, str) else files
        settings["data"]["file"] = [
            os.path.relpath(name, path.parent) if os.path.exists(name) else name for name in names
        ]
    tables = {name: table for name, table in settings.items() if isinstance(table, dict)}
    body = _lines({key: value for key, value in settings.items() if key not in tables})
    body += "".join(f"\n[{name}]\n{_lines(table)}" for name, table in tables.items())
    try:
        if path.exists():
            first, _, rest = path.read_text(encoding="utf-8", errors="replace").partition("\n")
            if first != _first_line(rest):
                raise InputError(f"{path} is this model's job file already. Run that, or move it away.")
        path.write_text(f"{_first_line(body)}\n{body}", encoding="utf-8")
    except OSError as error:
        logging.getLogger(__name__).warning(f"the job cannot be written to {path}: {error.strerror}.")
        return None
    return path


def _first_line(body: str) -> str:
    """It ends with a digest, which shows whether the rest is as it was written."""
    return f"{_HEADING}({hashlib.sha256(body.encode()).hexdigest()[:8]})"


def _lines(table: dict[str, Any]) -> str:
    return "".join(f"{_key(key)} = {_value(value)}\n" for key, value in table.items())


def _key(key: str) -> str:
    return key if key.isidentifier() and key.isascii() else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
