"""The log on a terminal: lasting lines, and below them one bar that leaves no trace."""

import logging

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Column


class ProgressBar(logging.Handler):
    """The bar appears with the first line. It pulses while it is not known how far the work is."""

    def __init__(self) -> None:
        super().__init__()
        self._console = Console(stderr=True)
        one_line = Column(no_wrap=True, ratio=1)
        self._bar = Progress(
            TimeElapsedColumn(),
            BarColumn(bar_width=24),
            TaskProgressColumn(),
            TextColumn("{task.description}", markup=False, table_column=one_line),
            console=self._console,
            expand=True,
            transient=True,
            redirect_stdout=False,
            refresh_per_second=5,
        )
        self._task = self._bar.add_task("", total=None)

    @property
    def can_be_drawn(self) -> bool:
        return self._console.is_interactive

    def emit(self, record: logging.LogRecord) -> None:
        self._bar.start()
        text = self.format(record)
        if hasattr(record, "progress"):
            done, total = record.progress
            self._bar.update(self._task, description=text, completed=done, total=total)
            return
        self._console.out(text, highlight=False)
        if record.levelno == logging.INFO:  # Another step has begun.
            self._bar.remove_task(self._task)
            self._task = self._bar.add_task("", total=None)

    def remove(self) -> None:
        """Take the bar down. This is not `close`, as Prefect closes every handler on loading."""
        self._bar.stop()
