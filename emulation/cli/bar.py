"""The one progress bar, on standard error."""

import os
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_WIDTH = 20


class Bar:
    """On a terminal, one line that moves. Elsewhere each `show` prints its text."""

    def __init__(self) -> None:
        self.is_live = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._progress: Progress | None = None

    def show(self, text: str, done: float, total: float) -> None:
        if not self.is_live:
            self.say(text)
            return
        progress = self._progress = self._progress or _started()
        (task,) = progress.task_ids
        progress.update(task, description=text, completed=done, total=total, refresh=True)

    def say(self, line: str) -> None:
        """Print a line that stays."""
        self.clear()
        print(line, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._progress:
            self._progress.stop()
            self._progress = None


def _started() -> "Progress":
    # Rich takes long to import, which a run without a terminal is spared.
    from rich.progress import BarColumn, Progress, TextColumn

    from qosnet.emulation.cli.rich_console import SafeConsole

    progress = Progress(
        BarColumn(_WIDTH),
        TextColumn("{task.description}", markup=False),
        console=SafeConsole(stderr=True, force_terminal=True),
        auto_refresh=False,  # a thread would not be safe beside fork
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    progress.add_task("")
    progress.start()
    progress.console.show_cursor()  # which a process that is killed could not bring back
    return progress
