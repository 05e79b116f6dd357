"""Running a plan in this process, with the same scheduler and commits as under MPI."""

import socket
from collections.abc import Callable

from .assignment import Assignment
from .graph import Graph
from .monitor import Monitor, Snapshot
from .performer import Performer
from .reader import FileReader
from .resources import resident
from .scheduler import Scheduler
from .signals import Stop, ticking
from .writers import Writer


def run_serially(assignment: Assignment, stop: Stop, show: Callable[[Snapshot], None]) -> None:
    layout = assignment.layout
    scheduler = Scheduler(Graph(assignment.tasks, assignment.marks), [0], assignment.stretch)
    monitor = Monitor(layout.path.parent, scheduler, {0: socket.gethostname()}, "serial", show)

    def attend(always: bool = False) -> bool:
        if monitor.due or always:
            monitor.ranks[0].memory = resident()
            monitor.publish()
        return bool(stop.reason)

    with FileReader(layout) as reader, Writer(layout) as writer:
        performer = Performer(assignment.works, reader, writer, attend)
        orders = scheduler.assign()
        with ticking(performer.tick):
            while orders and not attend():
                report = performer.perform(orders.pop(0)[1])
                scheduler.receive(0, report)
                monitor.receive(0, report)
                orders += scheduler.assign()
        writer.sync()
    attend(always=True)
