import io
import sys
from types import SimpleNamespace

import pytest

from panelcred.core.progress import Progress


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
