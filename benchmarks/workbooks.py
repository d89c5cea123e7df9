"""Speed of ``to_excel`` against pandas, which writes the same tables through openpyxl.

pandas gets the finished tables and writes bare values. panelcred's time includes the summary, the
first sheet, the number formats and the widths.
"""

import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import harness
import panelcred as pc
from credibility import simulate
from harness import Check, Options


def write_with_pandas(tables: Sequence[pd.DataFrame], path: Path) -> None:
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for number, table in enumerate(tables):
            table.to_excel(writer, sheet_name=str(number), index=False)


def read_numbers(path: Path) -> np.ndarray:
    sheets = pd.read_excel(path, sheet_name=None, engine="calamine")
    sheets.pop("Summary", None)
    values = np.concatenate([np.ravel(sheet.select_dtypes("number")) for sheet in sheets.values()])
    return values[values != 0]


def risks(options: Options) -> Iterator[Check]:
    size = options.size(50_000)
    fit = pc.Credibility("y ~ t + (t | risk)", weights="w").fit(simulate(size))
    with tempfile.TemporaryDirectory() as folder:
        our_path, peer_path = Path(folder, "ours.xlsx"), Path(folder, "peer.xlsx")
        ours, _ = harness.best_of(options.repeats, partial(fit.to_excel, our_path))
        tables = [table.reset_index() for table in fit._full_summary().tables.values()]
        peer, _ = harness.best_of(options.repeats, partial(write_with_pandas, tables, peer_path))
        name = f"to_excel of {size:,} risks, times pandas"
        yield harness.speed_up(name, ours=ours, peer=peer, target=2.5)
        # openpyxl writes 16 digits.
        numbers = read_numbers(our_path), read_numbers(peer_path)
        yield harness.agreement("  every number, read back", *numbers, tolerance=1e-15)


if __name__ == "__main__":
    peers = ["openpyxl"]
    raise SystemExit(harness.main({"risks": risks}, description=__doc__, python_peers=peers))
