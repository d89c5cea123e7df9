"""No fit, read or plot changes the state of the process, in threads or otherwise."""

import gc
import io
import logging
import os
import pickle
import random
import subprocess
import sys
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest

import panelcred as pc
from panelcred.cli import main
from support import notebooks
from support.estimators import CASES, PANEL

ROOT = Path(__file__).parents[1]


def state():
    return {
        "filters": (id(warnings.filters), list(warnings.filters)),
        "warnings": (warnings.catch_warnings, warnings.simplefilter, warnings.showwarning),
        "numpy": (np.geterr(), np.get_printoptions()),
        "random": (random.getstate(), pickle.dumps(np.random.get_state())),  # noqa: NPY002
        "pandas": pd.describe_option("", _print_desc=False),
        "matplotlib": dict(mpl.rcParams),
        "environment": dict(os.environ),
        "logging": (logging.root.level, list(logging.root.handlers), logging.root.manager.disable),
    }


@pytest.fixture
def in_threads():
    """Do a job many times in four threads that switch often, and check the state afterwards."""

    def run(job, times):
        before = state()
        with ThreadPoolExecutor(4) as pool:
            results = list(pool.map(lambda _: job(), range(times)))
        assert state() == before
        return results

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield run
    sys.setswitchinterval(interval)


@pytest.fixture(scope="module")
def fit():
    return pc.ChainLadder().fit(pc.datasets.load("raa"))


@pytest.mark.parametrize("name", CASES)
def test_fits_in_threads_equal_a_serial_one(name, in_threads):
    def job():
        result = CASES[name].estimator.fit(CASES[name].data)
        return result.to_frame(), result.summary()

    table, summary = job()
    for other_table, other_summary in in_threads(job, 4):
        pd.testing.assert_frame_equal(other_table, table, check_exact=True)
        assert str(other_summary) == str(summary)


def test_no_fit_swaps_the_list_of_filters(monkeypatch):
    """Recording warnings swaps it, as `Series.where` does, and threads catch that only by luck."""
    swapped, enter = [], warnings.catch_warnings.__enter__
    for case in CASES.values():
        case.estimator.fit(case.data)  # a first import may record

    def spy(self):
        swapped.append(name)
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", spy)
    for name in CASES:
        CASES[name].estimator.fit(CASES[name].data).summary()
    assert swapped == []


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_reads_in_threads(suffix, tmp_path, in_threads):
    path, table = tmp_path / f"panel.{suffix}", PANEL[["year", "w"]]
    (table.to_csv if suffix == "csv" else table.to_excel)(path, index=False)
    for read in in_threads(lambda: pc.read_table(path), 8):
        np.testing.assert_array_equal(read, table)


def test_the_first_fits_and_plot_of_a_process_add_no_filter():
    script = """
import warnings, panelcred as pc
from scipy import stats
before = list(warnings.filters)
from support.estimators import CASES
for case in CASES.values():
    fit = case.estimator.fit(case.data)
fit.plot()
assert warnings.filters == before, [one for one in warnings.filters if one not in before]
"""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])}
    subprocess.run([sys.executable, "-W", "error", "-c", script], env=environment, check=True)


def test_plots_in_threads_are_alike_and_stay_out_of_pyplot(fit, in_threads):
    def pixels(figure):
        figure.savefig(content := io.BytesIO(), format="raw", dpi=30)
        return content.getvalue()

    figures = in_threads(fit.plot, 4)
    assert not plt.get_fignums()
    assert {pixels(figure) for figure in figures} == {pixels(fit.plot())}


def test_the_command_line_leaves_the_backend_and_figures_alone(tmp_path):
    plt.switch_backend("svg")
    try:
        own, before = plt.figure(), state()
        arguments = [ROOT / "datasets/raa.csv", "--cumulative", "--output", tmp_path / "plot.png"]
        assert main(["reserve", "--method", "mack", *map(str, arguments)]) == 0
        assert state() == before
        assert plt.get_fignums() == [own.number]
    finally:
        plt.close("all")
        plt.switch_backend("agg")


def test_many_plots_leave_pyplot_only_the_last_and_the_users_own(fit):
    own = plt.figure()
    figures = [weakref.ref(fit.plot()) for _ in range(21)]
    gc.collect()
    assert [figure() for figure in figures] == [None] * 20 + [plt.gcf()]
    assert plt.get_fignums() == [own.number, plt.gcf().number]


def test_with_windows_plots_wait_for_show_up_to_the_limit_of_pyplot(fit, monkeypatch):
    monkeypatch.setattr(plt, "get_backend", lambda: "TkAgg")
    with mpl.rc_context({"figure.max_open_warning": 3}):
        figures = [fit.plot() for _ in range(4)]
    assert {plt.figure(number) for number in plt.get_fignums()} == set(figures[1:])


def test_a_figure_of_the_user_is_not_taken_for_a_closed_plot(fit):
    plt.close(closed := fit.plot())
    own = plt.figure()
    assert fit.plot() is not closed
    assert plt.figure(own.number) is own


def test_an_earlier_plot_can_still_be_saved_pickled_and_shown(fit):
    first, _ = fit.plot(), fit.plot()
    first.savefig(io.BytesIO(), dpi=30)
    assert pickle.loads(pickle.dumps(first)).axes
    first.show(warn=False)
    assert plt.gcf() is first


def test_a_notebook_shows_each_plot_once():
    shown = {
        "import panelcred as pc; fit = pc.ChainLadder().fit(pc.datasets.load('raa'))": 0,
        "from concurrent.futures import ThreadPoolExecutor as Pool": 0,
        "Pool().submit(fit.plot).result()": 1,
        "fit.plot()": 1,
        "figure = fit.plot()": 0,
        "display(figure)": 1,
    }
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, shown)))
    with notebooks.kernel() as manager:
        cells = notebooks.execute(notebook, manager).cells
    for cell in cells:
        pictures = ["image/png" in output.get("data", {}) for output in cell.outputs]
        assert pictures == [True] * shown[cell.source], cell.source
