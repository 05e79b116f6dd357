"""All that the master needs, once the run file is ready."""

from typing import NamedTuple

from .layout import Layout
from .performer import Works
from .plan import Task
from .prepare import Marks


class Assignment(NamedTuple):
    layout: Layout
    tasks: list[Task]
    marks: Marks
    works: Works
    memory: int
    """Bytes that one worker may need."""
    token: str
    """Of the claim on the run."""
    writer: str
    stretch: float
    patience: float
