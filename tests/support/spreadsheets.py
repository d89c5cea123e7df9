"""Recalculating workbooks in LibreOffice."""

import re
import shutil
import subprocess
import zipfile
from itertools import zip_longest

import openpyxl
import pytest

SOFFICE = shutil.which("soffice")


def recalculated(paths, folder):
    """Give each workbook's values, as LibreOffice finds them once the stored ones are removed."""
    bare, done = folder / "bare", folder / "done"
    bare.mkdir(exist_ok=True)
    for path in paths:
        with zipfile.ZipFile(path) as source, zipfile.ZipFile(bare / path.name, "w") as target:
            for name in source.namelist():
                target.writestr(name, re.sub(rb"</f><v>[^<]*</v>", b"</f>", source.read(name)))
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [SOFFICE, profile, "--headless", "--convert-to", "xlsx", "--outdir", done]
    files = [bare / path.name for path in paths]
    subprocess.run([*command, *files], check=True, capture_output=True, timeout=600)
    return [values(done / path.name) for path in paths]


def values(path):
    """Give each sheet's stored values, by row."""
    book = openpyxl.load_workbook(path, data_only=True, read_only=True)
    sheets = {sheet.title: list(sheet.iter_rows(values_only=True)) for sheet in book}
    book.close()
    return sheets


def differences(ours, theirs):
    """List the cells in which two workbooks' values differ by more than rounding."""
    found = []
    for name, rows in ours.items():
        for number, (row, other) in enumerate(zip_longest(rows, theirs[name], fillvalue=()), 1):
            for at, (value, again) in enumerate(zip_longest(row, other)):
                is_amount = isinstance(value, int | float)
                if again != (pytest.approx(value, rel=1e-11, abs=1e-7) if is_amount else value):
                    found.append((name, number, at, value, again))
    return found
