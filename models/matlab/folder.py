"""The files that MATLAB code can see. What it reads is kept, so that it can run again without them."""

import json
import os
from base64 import b64decode, b64encode
from collections.abc import Iterable
from pathlib import Path

from ..data.formats import MEGABYTES
from ..text import read_bytes

_MOST_FOLDERS = 200


class Folder:
    """Names are relative to `home`, the folder of the file that was begun with."""

    def __init__(self, home: Path) -> None:
        self.home = Path(os.path.abspath(home))
        self.current = self.home
        self._search: list[Path] = []
        self._closed = False
        self._files: dict[str, bytes] = {}

    def to_json(self) -> str:
        """The files that were read; "" if none was."""
        files = {name: b64encode(raw).decode() for name, raw in sorted(self._files.items())}
        return json.dumps({"home": str(self.home), "files": files}) if files else ""

    @classmethod
    def from_json(cls, text: str) -> "Folder":
        """It has those files, and no others."""
        kept = json.loads(text or json.dumps({"home": os.sep, "files": {}}))
        folder = cls(Path(kept["home"]))
        folder._closed, folder._files = True, {name: b64decode(raw) for name, raw in kept["files"].items()}
        return folder

    @property
    def searched(self) -> tuple[Path, ...]:
        return self.current, *self._search

    def path(self, name: str) -> Path:
        return Path(os.path.normpath(self.current / name.replace("\\", "/")))

    def add_to_search(self, names: Iterable[str]) -> None:
        self._search = list(dict.fromkeys([*map(self.path, names), *self._search]))[:_MOST_FOLDERS]

    def find(self, name: str, suffixes: Iterable[str] = ("",)) -> tuple[Path, bytes] | None:
        """A file's name, as the user would know it, and its contents."""
        for suffix in suffixes:
            for folder in self.searched:
                path = os.path.normpath(folder / (name.replace("\\", "/") + suffix))
                key = os.path.relpath(path, self.home)
                if key not in self._files and not self._closed and (actual := _in_any_case(path)):
                    self._files[key] = read_bytes(actual, MEGABYTES)
                if key in self._files:
                    return Path(key), self._files[key]
        return None


def _in_any_case(path: str) -> Path | None:
    """Projects written on Windows name their data in another case than the files have. Not so their code."""
    if os.path.isfile(path):
        return Path(path)
    folder, name = os.path.split(path)
    if name.endswith(".m") or not os.path.isdir(folder):
        return None
    try:
        alike = [each for each in os.listdir(folder) if each.lower() == name.lower()]
    except OSError:
        return None
    return Path(folder, alike[0]) if len(alike) == 1 and os.path.isfile(Path(folder, alike[0])) else None
