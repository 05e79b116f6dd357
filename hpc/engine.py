"""Running a plan: in this process, on ranks that it starts, or on those of mpirun or srun.

Each part imports its own modules, since hundreds of workers may start from one file system.
"""

import os
from functools import partial
from pathlib import Path

from .ranks.environment import launched
from .ranks.link import Link
from .settings import EngineSettings, MakePlan, Outcome
from .signals import Stop

__all__ = ["EngineSettings", "Outcome", "execute"]


def execute(
    make_plan: MakePlan, folder: str | os.PathLike[str], settings: EngineSettings | None = None
) -> Outcome:
    """Start or continue the run in `folder`. `make_plan` gets the documents of the run so far, or {}.

    Under mpirun or srun every rank must call this, and `settings.ranks` does not count.
    """
    settings = settings or EngineSettings()
    stop = Stop(settings.time_limit)
    with stop.on_signals():
        if (launched() or 1) > 1:
            return _on_given_ranks(make_plan, Path(folder), settings, stop)
        from .ranks.launch import run_locally
        from .ranks.leader import lead

        return lead(make_plan, Path(folder), settings, stop, partial(run_locally, settings, stop))


def _on_given_ranks(make_plan: MakePlan, folder: Path, settings: EngineSettings, stop: Stop) -> Outcome:
    link = Link()
    if link.rank:
        from .ranks.worker import Worker

        Worker(link, stop).serve()
        return Outcome(leader=False)
    from .ranks.leader import lead
    from .ranks.master import Master

    with Master(link, stop, settings.say, settings.show) as master:
        return lead(make_plan, folder, settings, stop, master.run)
