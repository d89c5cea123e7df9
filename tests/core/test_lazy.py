"""A new process loads only what its job needs, and behaves as if it had loaded everything."""

import inspect
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import panelcred as pc
from panelcred.core import comparison

ROOT = Path(__file__).parents[2]


def run_in_new_process(script, given=b""):
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", script],
        cwd=ROOT,
        input=given,
        capture_output=True,
        check=False,
    )
    assert (done.returncode, done.stderr.decode()) == (0, "")


def test_a_first_reserve_loads_no_slow_package_and_later_needs_are_met():
    script = """
import pickle, sys, warnings
import panelcred as pc

assert "pandas" not in sys.modules
assert {"Mack", "datasets", "risk"} <= set(dir(pc)) and "Compound" in dir(pc.risk)
before = list(warnings.filters)
fit = pc.Mack().fit(pc.datasets.load("raa"))
assert repr(fit) == repr(pickle.load(sys.stdin.buffer))

from panelcred.cli import main
assert main(["--help"]) == 0
assert main(["reserve", "datasets/raa.csv", "--cumulative", "--method", "mack"]) == 0
assert not {"statsmodels", "scipy", "patsy", "matplotlib", "dask"} & set(sys.modules)

class Own(pc.Comparison, accepts=[pc.ReserveResult]):
    summary = to_frame = plot = None

assert "panelcred.reserving.base.comparison" not in sys.modules
assert type(pc.compare({"one": fit})) is Own
assert "panelcred.reserving.base.comparison" in sys.modules
assert pc.reserving.london.LondonChain is pc.LondonChain
assert fit.pattern.at([18]).size and fit.quantile(0.9).size
assert warnings.filters == before
"""
    run_in_new_process(script, pickle.dumps(pc.Mack().fit(pc.datasets.load("raa"))))


def test_threads_may_load_every_name_at_once_and_add_no_warning_filter():
    run_in_new_process("""
import sys, warnings
from concurrent.futures import ThreadPoolExecutor
import panelcred as pc

before = list(warnings.filters)
sys.setswitchinterval(1e-4)
with ThreadPoolExecutor(8) as pool:
    found = list(pool.map(lambda name: getattr(pc, name), pc.__all__))
from panelcred import *
assert found == [globals()[name] for name in pc.__all__]
assert warnings.filters == before
assert not {"matplotlib", "dask"} & set(sys.modules)
""")


def test_compare_can_find_every_comparison():
    exported = [one for package in (pc, pc.risk) for _, one in inspect.getmembers(package)]
    loaded = {
        f"panelcred.{folder}.{module}"
        for folder, modules in comparison._MODULES.items()
        for module in modules
    }
    for result, kind in comparison._COMPARISONS.items():
        if kind in exported and kind.__module__ != result.__module__:
            assert kind.__module__ in loaded
            assert kind.__module__.split(".")[1] == result.__module__.split(".")[1]


@pytest.mark.parametrize("package", [pc, pc.risk, pc.reserving])
@pytest.mark.parametrize("name", ["Mak", "__wrapped__", "__main__", "base.result", ""])
def test_an_unknown_name_is_an_attribute_error(package, name):
    with pytest.raises(AttributeError, match="has no attribute"):
        getattr(package, name)
