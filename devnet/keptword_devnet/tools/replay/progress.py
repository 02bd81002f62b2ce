"""Progress on standard error: a bar on a terminal, and a line for each tenth in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from keptword.cli.output import note

Progress = Callable[[str, int, int], None]
"""Takes a stage's name, how many of its steps are done, and how many it has (0 if they are not counted)."""


@contextmanager
def shown_progress() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield _lines()
        return
    from rich.console import Console
    from rich.progress import Progress as Bar

    with Bar(console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:

        def show(stage: str, done: int, total: int) -> None:
            if not bar.tasks or bar.tasks[0].description != stage:
                for task in bar.task_ids:
                    bar.remove_task(task)
                bar.add_task(stage, total=total or None)
            bar.update(bar.task_ids[0], completed=done)

        yield show


def _lines() -> Progress:
    shown = set()

    def show(stage: str, done: int, total: int) -> None:
        tenth = (stage, 10 * done // max(total, 1))
        if tenth not in shown:
            shown.add(tenth)
            note(f"{stage}: {done:,} of {total:,}" if total else stage)

    return show
