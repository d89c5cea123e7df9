"""Check a copy of panelcred installed under the current folder, for `make wheel-check`."""

import importlib
import pkgutil
import subprocess
import sys
from pathlib import Path

import panelcred as pc

package = Path(pc.__file__).resolve().parent
assert package.is_relative_to(Path.cwd().resolve()), f"imported another copy: {package}"
for name in pc.__all__:
    getattr(pc, name)
assert not {"dask", "matplotlib"} & set(sys.modules), "importing panelcred loaded a slow package"
assert (package / "py.typed").is_file(), "py.typed is missing"

for module in pkgutil.walk_packages(pc.__path__, "panelcred."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
for name in pc.datasets.names():
    pc.datasets.load(name)

model = pc.Credibility("severity ~ quarter + (quarter | state)", weights="claims")
loglik = model.fit(pc.datasets.load("hachemeister")).loglik
assert abs(loglik - -391.20205) < 1e-4, f"missed Hachemeister's REML optimum: {loglik}"

# pip's --target puts the script that it makes from the entry point beside the package.
script, triangle = package.parent / "bin" / "panelcred", package / "_datasets" / "taylor_ashe.csv"
command = [sys.executable, script, "reserve", triangle, "--cumulative", "--method", "mack"]
printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
assert "18,680,856" in printed, f"the command line missed Taylor and Ashe's reserve:\n{printed}"
print(f"Installed panelcred {pc.__version__} loads its datasets, fits, and runs as a command.")
