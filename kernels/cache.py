"""The disk cache of compiled kernels.

numba's own cache notices an edit to a function's file but not to the kernels that it calls, and
writes beside the source. This one is keyed by the text of a module and of all that it imports
from this folder, and lives in the user's cache folder, so read-only installations work.
"""

import hashlib
import os
import re
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching

_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def cache_folder() -> Path:
    """Where compiled code is kept: $TVDSGE_CACHE, the user's cache folder, or a temporary one."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    private = Path(tempfile.gettempdir(), f"tvdsge-cache-{os.getuid()}")
    for folder in (Path(os.environ.get("TVDSGE_CACHE") or Path(home, "tvdsge")), private):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        # The cache holds executable code, so one that another user laid in /tmp is not taken.
        if folder is not private or folder.lstat().st_uid == os.getuid():
            return folder
    return Path(tempfile.mkdtemp(prefix="tvdsge-cache-"))


def _sources(path: Path, found: dict[Path, str]) -> dict[Path, str]:
    """Add to `found` the text of a module and of those that it reaches by relative imports."""
    if path in found or not path.is_file():
        return found
    found[path] = path.read_text(encoding="utf-8")
    for dots, module, names in _IMPORT.findall(found[path]):
        base = path.parents[len(dots) - 1].joinpath(*module.split("."))
        for target in (base, *(base / name for name in re.findall(r"\w+", names))):
            _sources(target.with_suffix(".py"), found)
    return found


@cache
def source_key(path: str) -> str:
    """A digest that changes with any source on which the module at `path` depends."""
    texts = sorted(_sources(Path(path), {}).values())
    versions = [numba.__version__, np.__version__]
    return hashlib.sha256("\0".join(texts + versions).encode()).hexdigest()[:20]


class _Locator(caching._CacheLocator):
    def __init__(self, function: Any, path: str) -> None:
        self._py_file = path
        self._line = function.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        return str(cache_folder() / f"{Path(self._py_file).stem}-{self.get_source_stamp()}")

    def get_source_stamp(self) -> str:
        return source_key(self._py_file)

    def get_disambiguator(self) -> str:
        return str(self._line)

    @classmethod
    def from_function(cls, function: Any, path: str) -> "_Locator":
        return cls(function, path)


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes: Any = (_Locator,)


class Cache(caching.FunctionCache):
    _impl_class = _Storage
