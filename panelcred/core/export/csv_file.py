"""A table as a CSV file that a spreadsheet opens safely."""

import csv
import io
import math
import re

import pandas as pd

from panelcred.core.formatting import flatten
from panelcred.core.progress import Progress, watched

# Where a spreadsheet could start a formula. In some countries it splits a CSV at semicolons.
_FORMULA_START = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[-+=@])")


@watched
def csv_content(table: pd.DataFrame) -> tuple[bytes, list[str]]:
    """Give a table as CSV, and the texts that got an apostrophe so as not to run as formulas."""
    names, columns = flatten(table)
    guarded: dict[str, None] = {}

    def field(value: object) -> object:
        if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
            return value
        if pd.isna(value) is True:
            return ""
        text = str(value).removesuffix(" 00:00:00" if isinstance(value, pd.Timestamp) else "")
        if (safe := _FORMULA_START.sub("'", text)) != text:
            guarded[text] = None
        return safe

    rows = [names, *zip(*(column.tolist() for column in columns), strict=True)]
    writer = csv.writer(lines := io.StringIO())
    with Progress("Writing the table", len(rows)) as bar:
        for row in rows:
            writer.writerow(map(field, row))
            bar.advance()
    text = lines.getvalue()
    # Without a byte-order mark, Excel takes UTF-8 for the local code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig"), list(guarded)
