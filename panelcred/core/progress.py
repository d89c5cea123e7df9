"""A line of progress that shows only on a long run that someone is watching.

tqdm does not serve here. In a notebook it needs ipywidgets, and without them it warns and writes to
stderr, where it leaves an output that cannot be removed. It also draws only when told of a step, so
it shows nothing during one long call to numpy.
"""

import importlib
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar, copy_context
from functools import wraps
from inspect import isfunction
from typing import Any, ParamSpec, Self, TypeVar

from panelcred.core.formatting import visible
from panelcred.core.internals import is_attended

P = ParamSpec("P")
T = TypeVar("T")
C = TypeVar("C", bound=type)

DELAY_SECONDS = 2.0
REFRESH_SECONDS = 0.2
_INNER_DELAY_SECONDS = 0.5  # so that brief inner blocks do not make the line flicker
_BAR_WIDTH = 20
_current: ContextVar["_Job | None"] = ContextVar("progress", default=None)


class Progress:
    """Count the work done inside a ``with`` block, and clear the line on leaving it.

    With a `total`, the line is a bar. Without one, it has the count and the time so far. Nested
    blocks share the line: it goes to the outermost that has a total, or else to the innermost.
    A block that is not `enabled` silences itself and all inside it.

    Examples
    --------
    >>> with Progress("Fitting", total=3) as bar:
    ...     for _ in range(3):
    ...         bar.advance()
    """

    def __init__(
        self,
        label: str,
        total: float | None = None,
        *,
        enabled: bool = True,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.label, self.total, self.enabled, self.clock = label, total, enabled, clock
        self.done = 0.0
        self._job: _Job | None = None

    def __enter__(self) -> Self:
        self.start = self._advanced = self.clock()
        self._job = _open_job() or _Job(self)
        self._job.add(self)
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Leave the block, if it is still open."""
        if self._job is not None:
            self._job.remove(self)
            self._job = None

    def advance(self, work: float = 1) -> None:
        """Record more of the work as done."""
        self.done += work
        if self._job is not None and self._job.screen is not None:
            self._advanced = self.clock()
            self._job.draw()

    def line(self, now: float, job_start: float) -> str:
        """Say how far the work has come."""
        so_far = f"{_minutes(now - job_start)} so far"
        if self.total is None:
            count = f"step {self.done:,.0f}, " if self.done else ""
            return f"{self.label}: {count}{so_far}"
        share = self.done / max(self.total, self.done) if self.done > 0 else 0.0
        bar = ("#" * int(share * _BAR_WIDTH)).ljust(_BAR_WIDTH, "-")
        left = self.start + (self._advanced - self.start) / share - now if share else 0.0
        estimate = f", {_minutes(left)} left" if left >= 1 else ""
        return f"{self.label} [{bar}] {int(100 * share):3d}%, {so_far}{estimate}"


def tick() -> None:
    """Count a step of a loop whose length is not known, if anyone is watching."""
    if (job := _current.get()) is not None and job.screen is not None:
        for bar in job.bars[-1:]:
            if bar.total is None:
                bar.advance()


def _by_argument(*_: object, progress: object = True, **__: object) -> bool:
    return bool(progress)


def _by_setting(owner: object = None, /, *_: object, **__: object) -> bool:
    """Read an estimator's `progress` setting, which its result keeps as `_progress`."""
    return bool(getattr(owner, "progress", getattr(owner, "_progress", True)))


def watched(
    function: Callable[P, T], label: str = "Working", is_wanted: Callable[..., bool] = _by_argument
) -> Callable[P, T]:
    """Show that a public function is at work, unless its caller does so already.

    `is_wanted` gets the call's arguments. By default, ``progress=False`` among them silences it.
    """

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        if _open_job() is not None:
            return function(*args, **kwargs)
        block = Progress(label, enabled=is_wanted(*args, **kwargs))
        try:
            with block:
                return function(*args, **kwargs)
        finally:
            block.close()  # in a loop of quick calls, Ctrl-C often strikes as a block opens or ends

    return call


def watch_methods(cls: C, wrap: Callable[[Any], Any] = lambda function: function) -> C:
    """Make a class's public methods and properties `watched`, after applying `wrap` to each."""
    for name, member in list(vars(cls).items()):
        if name.startswith("_") and name != "__post_init__":
            continue
        label = "Fitting" if name == "fit" else "Working"
        if isfunction(member):
            setattr(cls, name, watched(wrap(member), label, _by_setting))
        elif isinstance(member, property) and member.fget is not None:
            setattr(cls, name, member.getter(watched(wrap(member.fget), label, _by_setting)))
    return cls


def _minutes(seconds: float) -> str:
    return "{}:{:02d}".format(*divmod(round(seconds), 60))


def _open_job() -> "_Job | None":
    job = _current.get()
    return job if job is not None and job.bars else None  # a thread can outlive its caller's block


class _Job:
    """An outermost block and those open inside it."""

    def __init__(self, outermost: Progress) -> None:
        self.bars: list[Progress] = []
        self.screen = _find_screen() if outermost.enabled else None
        self._outermost, self._due = outermost, outermost.start + DELAY_SECONDS
        self._context = copy_context()  # by which a kernel knows the cell
        self._line = ""

    def add(self, bar: Progress) -> None:
        self.bars.append(bar)
        if bar is self._outermost:
            _current.set(self)
            if self.screen is not None:
                _PAINTER.add(self)

    def remove(self, bar: Progress) -> None:
        with suppress(ValueError):
            self.bars.remove(bar)
        if bar is self._outermost:
            self.bars.clear()
            _current.set(None)
            if self.screen is not None:
                with _PAINTER.lock:
                    _PAINTER.jobs.pop(self, None)
                    self._put("")

    def draw(self) -> None:
        if (now := self._outermost.clock()) < self._due:
            return
        with _PAINTER.lock:
            self._due = now + REFRESH_SECONDS
            if _PAINTER.oldest() is self:  # jobs in several threads have one line between them
                bar = self._shown(now)
                self._put("" if bar is None else visible(bar.line(now, self._outermost.start)))

    def _put(self, line: str) -> None:
        if self.screen is not None and line != self._line:
            self._line = line
            with suppress(OSError, ValueError):  # a terminal that has closed must not stop the work
                self._context.run(self.screen.show, line)

    def _shown(self, now: float) -> Progress | None:
        shown = None
        for bar in self.bars.copy():
            if not bar.enabled:
                return None
            if now - bar.start >= _INNER_DELAY_SECONDS:
                if bar.total is not None:
                    return bar
                shown = bar
        return shown


class _Painter:
    """A thread that keeps the line moving between steps. It ends when no watched job is open."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.jobs: dict[_Job, None] = {}
        self._thread: threading.Thread | None = None

    def add(self, job: _Job) -> None:
        with self.lock:
            if self._thread is None or not self._thread.is_alive():
                self._thread = threading.Thread(target=self._run, name="progress", daemon=True)
                with suppress(RuntimeError):  # without threads, each step still draws the line
                    self._thread.start()
            self.jobs[job] = None

    def oldest(self) -> _Job | None:
        return next(iter(self.jobs), None)

    def _run(self) -> None:
        while True:
            time.sleep(REFRESH_SECONDS)
            with self.lock:
                if (job := self.oldest()) is None:
                    self._thread = None
                    return
                job.draw()


_PAINTER = _Painter()


def _forget_jobs() -> None:
    """Leave the line to the parent of a fork, whose thread may have been holding the lock."""
    for job in _PAINTER.jobs:
        job.screen = None
    vars(_PAINTER).update(vars(_Painter()))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_jobs)


class _Terminal:
    """One line of stderr, written over. An empty line clears it."""

    def __init__(self) -> None:
        self._width = 0

    def show(self, line: str) -> None:
        room = _terminal_columns() - 1  # a line that wrapped could not be written over
        self._width = max(self._width, len(line))
        text = f"{line:<{self._width}}"[:room] if line else " " * min(self._width + len("^C"), room)
        print(f"\r{text}", end="" if line else "\r", file=sys.stderr, flush=True)


class _Notebook:
    """One output of the cell, updated in place. The cell's other outputs stay."""

    def __init__(self) -> None:
        self._handle: Any = None

    def show(self, line: str) -> None:
        if self._handle is None:
            display = importlib.import_module("IPython.display").display
            self._handle = display({"text/plain": line}, raw=True, display_id=True)
        elif line:
            self._handle.update({"text/plain": line}, raw=True)
        else:  # an output cannot be removed, but an empty page takes no room
            self._handle.update({"text/plain": "", "text/html": ""}, raw=True)


def _terminal_columns() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    except (OSError, ValueError):
        return 80


def _find_screen() -> _Terminal | _Notebook | None:
    # The workers of a pool would write over each other's lines.
    processes = sys.modules.get("multiprocessing")
    if os.environ.get("PANELCRED_PROGRESS") == "0" or (processes and processes.parent_process()):
        return None
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if (kernel := getattr(shell, "kernel", None)) is not None:
        return _Notebook() if is_attended(kernel) else None
    try:
        return _Terminal() if sys.stderr.isatty() else None
    except (AttributeError, ValueError):  # there is no stderr, or it is closed
        return None
