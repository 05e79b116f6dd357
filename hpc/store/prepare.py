"""Bringing a run file into line with a plan before any task starts. Safe to kill at any moment."""

from collections.abc import Callable
from pathlib import Path

from ..plan import Plan
from ..resources import check_disk, disk_taken, size_text
from ..schedule.costs import likely_disk
from ..schedule.graph import Mark, Marks, TaskGraph
from . import commits
from .catalogue import Catalogue, lay_out
from .changes import Change
from .chunks import ChunkReader
from .drafts import draft_of, replacing
from .ending import records_lost, set_finished
from .layout import FILE_NAME, Layout
from .pack import without_working_rows
from .reader import FileReader
from .records import BLANK
from .run_file import RunFile
from .writers import Piece, Writer, write_error

LARGE = 1e9
"""Bytes that take long enough to read for the user to be told."""

Say = Callable[[str], None]


def prepare(folder: Path, plan: Plan, retry: bool, say: Say) -> tuple[Layout, Marks]:
    """Create, check, mend, unpack or extend the file. Returns its layout and how far each unit has come."""
    path = folder / FILE_NAME
    draft_of(path).unlink(missing_ok=True)
    if not path.exists():
        return _lay_out_anew(path, plan, None), {}
    change, layout = checked_change(folder, plan)
    changed = change.stored != change.wanted
    if (size := disk_taken(path)) > LARGE:
        say(f"Checking the {size_text(size)} of {path}{', and copying them' if changed else ''}.")
    _mend(layout, change.stored, plan, say)
    if changed or (layout.packed and _has_work(plan, read_marks(layout), retry)):
        layout = _lay_out_anew(path, plan, (change, layout))
    if retry:
        _forget_failures(layout, plan, say)
    return layout, read_marks(layout)


def read_marks(layout: Layout) -> Marks:
    with FileReader(layout) as reader:
        return {
            (stage, unit): Mark.of(reader.record(stage, unit))
            for stage in layout.active
            for unit in reader.touched(stage)
        }


def kept_marks(folder: Path, plan: Plan) -> Marks:
    """What `prepare` would give if nothing were damaged, without changing the file."""
    if not (folder / FILE_NAME).is_file():
        return {}
    change, layout = checked_change(folder, plan)
    return {key: mark for key, mark in read_marks(layout).items() if change.keeps(*key)}


def checked_change(folder: Path, plan: Plan) -> tuple[Change, Layout]:
    """How a plan changes the stored run, and where that lies. Raises InputError if it may not."""
    with RunFile(folder / FILE_NAME) as run:
        change = Change(folder, run.catalogue, plan)
        change.check(run)
    return change, run.layout


def _has_work(plan: Plan, marks: Marks, retry: bool) -> bool:
    return bool(TaskGraph(plan.tasks, marks).open) or (retry and any(mark.failed for mark in marks.values()))


def _mend(layout: Layout, catalogue: Catalogue, plan: Plan, say: Say) -> None:
    """Take each unit back to its last record that passes every checksum."""
    erasures = []
    with ChunkReader(layout) as reader:
        for stage, shape in layout.stages.items():
            for unit in reader.touched(stage):
                slots = reader.slots(stage, unit)
                records = sorted((record for record in slots if record is not None), reverse=True)
                good = next((record for record in records if reader.intact(stage, unit, record)), BLANK)
                if len(records) < 2 or good != records[0]:
                    bad = range(2) if good == BLANK else range(1 - good.slot, 2 - good.slot)
                    erasures.append((commits.erase(stage, unit, shape, bad), stage, good.step))
        begins_again = records_lost(reader) or any(
            name in plan.stages and not step for _, name, step in erasures
        )
    if begins_again:
        _restore_working_rows(layout, plan, say)
    if not erasures:
        return
    piece, stage, step = erasures[0]
    others = f", and likewise {len(erasures) - 1} more" if len(erasures) > 1 else ""
    redone = all(name in plan.stages for _, name, _ in erasures)
    outlook = "is computed again" if redone else "is computed again where this job still makes it"
    say(
        f"{layout.path} has a damaged commit: {stage} ({catalogue.labels[stage][piece.unit]}) goes back "
        f"to step {step}{others}. What was lost {outlook}."
    )
    set_finished(layout, False)
    with Writer(layout) as writer:
        writer.commit([piece for piece, _, _ in erasures], durable=True)


def _restore_working_rows(layout: Layout, plan: Plan, say: Say) -> None:
    """Erase the units whose working rows were dropped, since work that begins again may read those rows."""
    if not (units := without_working_rows(layout, plan)):
        return
    say(f"Redoing {len(units):,} unit(s) whose working state was dropped when the run finished.")
    with Writer(layout) as writer:
        writer.commit([commits.erase(stage, unit, layout.stages[stage]) for stage, unit in units], True)


def _lay_out_anew(path: Path, plan: Plan, old: tuple[Change, Layout] | None) -> Layout:
    """Lay out a new file, copy in what still holds, and only then give it the name."""
    check_disk(path.parent, max(likely_disk(plan, TaskGraph(plan.tasks, {})), disk_taken(path)))
    with replacing(path) as draft:
        try:
            layout = lay_out(draft, Catalogue.of(plan) if old is None else old[0].wanted)
        except (OSError, RuntimeError) as error:
            raise write_error(draft, error) from None
        with Writer(layout) as writer:
            if old is not None:
                _carry_over(*old, writer)
            writer.sync()
    return layout._replace(path=path.absolute())


def _carry_over(change: Change, old: Layout, writer: Writer) -> None:
    with ChunkReader(old) as reader:
        for stage in old.stages:
            for unit in reader.touched(stage):
                if change.keeps(stage, unit):
                    _copy_unit(reader, writer, stage, unit)


def _copy_unit(reader: FileReader, writer: Writer, stage: str, unit: int) -> None:
    record, shape = reader.record(stage, unit), writer.layout.stages[stage]
    if record.rows > shape.capacity:
        raise ValueError(f"{stage} {unit} has {record.rows} rows, and the plan room for {shape.capacity}")
    spans = {f"{stage}/{name}": record.rows for name in shape.rows} | {f"{stage}/_failure": record.failed}
    for dataset, count in spans.items():
        for first, block in reader.blocks(dataset, unit, 0, count):
            writer.write(Piece(dataset, unit, first, block))
    state = commits.state_pieces(stage, unit, record, reader.state_of(stage, unit, record))
    writer.commit([*state, commits.record_piece(stage, unit, shape, record)])


def _forget_failures(layout: Layout, plan: Plan, say: Say) -> None:
    """Let failed tasks run again. What went ahead without them is erased first, to be redone with them."""
    marks = read_marks(layout)
    failed = {key for key, mark in marks.items() if mark.failed}
    if not failed:
        return
    graph = TaskGraph(plan.tasks, marks)
    roots = [
        n for n, task in enumerate(plan.tasks) if graph.mark(n).failed and task.until > graph.mark(n).step
    ]
    stale = {
        (plan.tasks[n].stage, plan.tasks[n].unit)
        for n in graph.descendants(roots)
        if max(graph.mark(n).step, graph.mark(n).settled) > graph.start(n)
    }
    say(f"Retrying {len(failed)} failed task(s), and redoing {len(stale)} that went ahead without them.")
    set_finished(layout, False)
    if stale:
        _restore_working_rows(layout, plan, say)
    with FileReader(layout) as reader, Writer(layout) as writer:
        for stage, unit in stale:
            writer.write(commits.erase(stage, unit, layout.stages[stage]))
        writer.sync()
        for stage, unit in failed - stale:
            last, state = reader.record(stage, unit), reader.state(stage, unit)
            writer.commit(commits.mark(stage, unit, layout.stages[stage], last, state, "")[1])
        writer.sync()
