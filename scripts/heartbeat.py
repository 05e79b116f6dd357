"""Says which step a slow command has reached. It is a process, since compiled code lets no thread run."""

import os
import select
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_GAP = 15.0
"""Seconds before the first line, and between lines."""


@contextmanager
def heartbeat(gap: float = _GAP) -> Iterator[Callable[[str], None]]:
    """Gives a function that takes the name of each step as it begins."""
    command = [sys.executable, "-I", "-S", __file__, str(gap)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True) as process:

        def begin(step: str) -> None:
            assert process.stdin
            with suppress(OSError):
                process.stdin.write(f"{step}\n".encode())

        yield begin


def _beat(gap: float) -> None:
    start, lines, step = time.monotonic(), 1, ""
    while True:
        if not select.select([0], [], [], max(start + lines * gap - time.monotonic(), 0))[0]:
            print(f"After {lines * gap:.0f} s: {step}", file=sys.stderr, flush=True)
            lines += 1
        elif steps := os.read(0, 4096).decode().splitlines():
            step = steps[-1]
        else:
            return


if __name__ == "__main__":
    _beat(float(sys.argv[1]))
