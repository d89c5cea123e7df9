import io
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import panelcred as pc
from panelcred.core import progress
from panelcred.core.export.csv_file import csv_content
from panelcred.core.progress import Progress, tick, watched
from support.estimators import BOOK, CASES, PANEL


class Clock:
    now = 100.0

    def __call__(self):
        return self.now


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def line(self):
        """What a reader sees, after each carriage return has gone back to the margin."""
        seen = ""
        for part in self.getvalue().split("\r"):
            seen = part + seen[len(part) :]
        return seen.rstrip()


@pytest.fixture(autouse=True)
def no_setting(monkeypatch):
    monkeypatch.delenv("PANELCRED_PROGRESS", raising=False)


@pytest.fixture
def at_once(monkeypatch):
    """Draw each block as it opens, as if it had run long."""
    for name in ("DELAY_SECONDS", "_INNER_DELAY_SECONDS", "REFRESH_SECONDS"):
        monkeypatch.setattr(progress, name, 0)
    monkeypatch.setattr(progress._Painter, "_run", lambda _: None)
    enter = Progress.__enter__

    def enter_and_draw(self):
        enter(self).advance(0)
        return self

    monkeypatch.setattr(Progress, "__enter__", enter_and_draw)


def stderr_as(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream)
    return stream


def run(steps, seconds_each, **settings):
    clock = Clock()
    with Progress("Work", steps, clock=clock, **settings) as bar:
        for _ in range(steps):
            clock.now += seconds_each
            bar.advance()


def as_notebook(monkeypatch, *, attended):
    calls = []

    def display(bundle, *, raw, display_id):
        calls.append(("new", bundle["text/plain"]))
        return SimpleNamespace(update=lambda new, raw: calls.append(("update", new["text/plain"])))

    shell = SimpleNamespace(kernel=SimpleNamespace(_allow_stdin=attended))
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    return calls


def test_a_terminal_shows_the_bar_after_two_seconds_and_is_left_blank(monkeypatch):
    terminal, clock = stderr_as(monkeypatch, Terminal()), Clock()
    with Progress("Work", 100, clock=clock) as bar:
        clock.now += 1.9
        bar.advance(5)
        assert terminal.getvalue() == ""
        clock.now += 28.1
        bar.advance(20)
        assert terminal.line() == "Work [#####---------------]  25%, 0:30 so far, 1:30 left"
    assert terminal.line() == ""
    assert "\n" not in terminal.getvalue()


@pytest.mark.parametrize(
    ("stream", "seconds", "enabled"),
    [(Terminal, 0.1, True), (io.StringIO, 5, True), (Terminal, 5, False)],
    ids=["short run", "not a terminal", "turned off"],
)
def test_silence(monkeypatch, stream, seconds, enabled):
    stderr = stderr_as(monkeypatch, stream())
    run(10, seconds, enabled=enabled)
    assert stderr.getvalue() == ""


def test_many_small_steps_do_not_flood_the_screen(monkeypatch):
    terminal = stderr_as(monkeypatch, Terminal())
    run(4000, 0.001)
    assert 9 <= terminal.getvalue().count("Work") <= 11


def test_an_interruption_clears_the_bar_and_frees_it(monkeypatch):
    terminal, clock = stderr_as(monkeypatch, Terminal()), Clock()

    def interrupted():
        with Progress("First", 2, clock=clock) as bar:
            clock.now += 5
            bar.advance()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert "First" in terminal.getvalue()
    assert terminal.line() == ""
    run(2, 5)
    assert "Work" in terminal.getvalue()


@pytest.mark.parametrize("enabled", [True, False])
def test_an_inner_bar_stays_hidden(monkeypatch, enabled):
    terminal = stderr_as(monkeypatch, Terminal())
    with Progress("Outer", 1, enabled=enabled, clock=Clock()):
        run(3, 5)
    assert terminal.getvalue() == ""


def test_a_notebook_updates_one_output_then_empties_it(monkeypatch):
    terminal, calls = stderr_as(monkeypatch, Terminal()), as_notebook(monkeypatch, attended=True)
    run(2, 5)
    assert calls == [
        ("new", "Work [##########----------]  50%, 0:05 so far, 0:05 left"),
        ("update", "Work [####################] 100%, 0:10 so far"),
        ("update", ""),
    ]
    assert terminal.getvalue() == ""


def test_an_unattended_notebook_gets_no_output(monkeypatch):
    terminal, calls = stderr_as(monkeypatch, Terminal()), as_notebook(monkeypatch, attended=False)
    run(2, 5)
    assert (calls, terminal.getvalue()) == ([], "")


def test_the_environment_turns_it_all_off(monkeypatch):
    terminal = stderr_as(monkeypatch, Terminal())
    monkeypatch.setenv("PANELCRED_PROGRESS", "0")
    run(2, 5)
    assert terminal.getvalue() == ""


def test_steps_are_counted_and_an_inner_total_shows_through(monkeypatch):
    terminal, clock = stderr_as(monkeypatch, Terminal()), Clock()
    tick()
    with Progress("Fitting", clock=clock):
        tick()
        clock.now += 61
        tick()
        assert terminal.line() == "Fitting: step 2, 1:01 so far"
        with Progress("Averaging", 4, clock=clock) as bar:
            clock.now += 10
            tick()
            bar.advance()
            assert (
                terminal.line() == "Averaging [#####---------------]  25%, 1:11 so far, 0:30 left"
            )
        with Progress("Quiet", 4, enabled=False, clock=clock) as bar:
            clock.now += 10
            bar.advance()
            assert terminal.line() == ""


def test_the_line_is_drawn_while_the_job_takes_no_step(monkeypatch):
    drawn, clock = threading.Event(), Clock()
    terminal = stderr_as(monkeypatch, Terminal())
    terminal.flush = drawn.set
    with Progress("Solving", clock=clock):
        clock.now += 3
        assert drawn.wait(60)
        assert terminal.line() == "Solving: 0:03 so far"
    assert terminal.line() == ""


def test_jobs_in_two_threads_do_not_share_the_line(monkeypatch):
    terminal = stderr_as(monkeypatch, Terminal())
    with Progress("First", clock=Clock()), ThreadPoolExecutor() as pool:
        pool.submit(run, 2, 5).result()
    assert terminal.getvalue() == ""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_neither_draws_its_parents_line_nor_waits_for_its_lock(monkeypatch):
    terminal, clock = stderr_as(monkeypatch, Terminal()), Clock()
    with Progress("Parent", 2, clock=clock) as bar, ThreadPoolExecutor(1) as other:
        lock = progress._PAINTER.lock
        other.submit(lock.acquire).result()
        if not (child := os.fork()):
            is_well = False
            try:
                clock.now += 3
                if progress._PAINTER.lock.acquire(blocking=False):
                    bar.advance()
                    is_well = terminal.getvalue() == ""
            finally:
                os._exit(not is_well)
        other.submit(lock.release).result()
    assert os.waitpid(child, 0)[1] == 0


def test_a_closed_terminal_does_not_stop_the_work(monkeypatch):
    terminal, clock = stderr_as(monkeypatch, Terminal()), Clock()
    with Progress("Work", 2, clock=clock) as bar:
        terminal.close()
        clock.now += 5
        bar.advance()
    assert bar.done == 1


def test_ctrl_c_at_any_point_of_a_quick_call_leaves_no_job_open(monkeypatch):
    stderr_as(monkeypatch, Terminal())
    call, calls_left, before = watched(lambda: None), 0, sys.gettrace()

    def interrupt(frame, *_):
        nonlocal calls_left
        if frame.f_code.co_filename == progress.__file__ and (calls_left := calls_left - 1) < 0:
            raise KeyboardInterrupt

    for calls in range(100):
        calls_left = calls
        sys.settrace(interrupt)
        try:
            call()
            break
        except KeyboardInterrupt:
            pass
        finally:
            sys.settrace(before)
        assert progress._open_job() is None
        assert not progress._PAINTER.jobs
    assert 5 < calls < 99


CLAIM = pc.risk.exponential(rate=1)
CREDIBILITY = CASES["Buhlmann"].estimator
JOBS = {
    "Fitting": lambda _: pc.Mack().fit(BOOK),
    "Writing the workbook [###": lambda folder: CREDIBILITY.fit(PANEL).to_excel(folder / "a.xlsx"),
    "Writing the table [###": lambda _: csv_content(PANEL),
    "Removing the effects [###": lambda _: CASES["PanelRegression"].estimator.fit(PANEL),
    "Holdout test [###": lambda _: pc.holdout_test(CREDIBILITY, PANEL, time="year"),
    "Working: step 1": lambda _: pc.risk.Compound(1, CLAIM).cdf(1),
    "Simulating claims [###": lambda _: pc.risk.Compound(5, CLAIM).rvs(9, seed=1),
    "Simulating paths [###": lambda _: pc.risk.SurplusProcess(1, CLAIM, loading=0.2).simulate(
        1, horizon=1, paths=9
    ),
}


@pytest.mark.parametrize("line", JOBS)
def test_each_kind_of_job_shows_its_line(line, monkeypatch, at_once, tmp_path):
    terminal = stderr_as(monkeypatch, Terminal())
    JOBS[line](tmp_path)
    assert line in terminal.getvalue()
    assert terminal.line() == ""


def test_progress_false_silences_the_whole_call_and_its_result(monkeypatch, at_once, tmp_path):
    model, mack = pc.ODPBootstrap(draws=100, seed=1, progress=False), pc.Mack()
    terminal = stderr_as(monkeypatch, Terminal())
    model.fit(BOOK).to_excel(tmp_path / "fit.xlsx")
    pc.backtest(mack, BOOK, as_at=2022, progress=False)
    pc.holdout_test(CREDIBILITY, PANEL, time="year", progress=False)
    assert terminal.getvalue() == ""
