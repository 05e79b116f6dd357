"""The program on whose behalf MATLAB code runs."""

import logging
from collections.abc import Collection
from typing import TYPE_CHECKING

from .syntax import Line

if TYPE_CHECKING:
    from .interpreter import Interpreter


class Host:
    """It is told what happens, and by default does nothing about it."""

    lenient = False
    """Whether a forbidden call is only passed over, as when the text of a stored run is read again."""

    stops_at_errors = True

    def before(self, line: Line) -> None:
        """A statement is about to run."""

    def after(self, line: Line) -> None:
        """It has run, or has been passed over."""

    def skip(self, line: Line) -> None:
        """It changes no number, and is not run."""

    def warn(self, line: Line, message: str) -> None:
        logging.getLogger(__name__).warning(f"{line.place}: {message}")

    def carry_out(self, line: Line, doubt: str) -> None:
        """A foreign statement. With a doubt, it is not known whether, or how often, it is reached."""

    def pass_over(self, line: Line, doubt: str, called: str) -> Collection[str]:
        """It cannot be followed. `called` is the function that it calls only for its effect, if it does.

        Returns those of the variables that it assigns which are known to keep their values.
        """
        return ()

    def heeds(self, jump: str, interpreter: "Interpreter") -> bool:
        """Whether a break, continue or return is made."""
        return True
