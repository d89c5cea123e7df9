"""Save each sample that has no fixture yet, with its figures beside it.

A fixture stands for a user's old file, so one that has been released is never made again.
"""

import json
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import panelcred as pc
from support.saved_files import FIXTURES, SAMPLE_NAMES, figures_of, sample_of

FIXTURES.mkdir(parents=True, exist_ok=True)
for name in SAMPLE_NAMES:
    if not (path := FIXTURES / f"{name}.json").exists():
        sample = sample_of(name)[0]()
        pc.save(sample, path)
        if figures := figures_of(name, sample):
            path.with_suffix(".expected").write_text(json.dumps(figures) + "\n", encoding="utf-8")
        print(f"Wrote {path.name}")
