"""Running a tile's phases on the workers."""

from collections.abc import Callable
from functools import partial

from fastrecov.denoising.pipeline.buffers import Early, Phases
from fastrecov.engine.scheduler import Scheduler


def run_phases(
    phases: Phases,
    scheduler: Scheduler,
    report: Callable[[float], object] | None = None,
    span: tuple[float, float] = (0, 1),
    start_early: bool = True,
) -> None:
    """`report` gets the share done, within `span`: a start and a length.

    The first phase with `Early` tasks starts them just after the load. They are few and long, and
    would leave most workers idle if they waited for their turn.
    """
    before, total = 0, sum(map(len, phases))

    def on_done(done: int) -> None:
        if report:
            report(span[0] + span[1] * (before + done) / total)

    def run(part: Phases) -> None:
        nonlocal before
        for tasks in filter(None, part):
            scheduler.run(tasks, on_done)
            before += len(tasks)

    turn = next(
        (n for n, tasks in enumerate(phases) if any(isinstance(t, Early) for t in tasks)), 0
    )
    if not (turn and start_early):
        run(phases)
        return
    early = [task for task in phases[turn] if isinstance(task, Early)]
    run(phases[:1])
    scheduler.run([partial(run, phases[1:turn]), *early])
    before += len(early)
    run([[task for task in phases[turn] if task not in early], *phases[turn + 1 :]])
