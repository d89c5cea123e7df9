"""Seeded text files, clean or damaged, and what reading one comes to."""

import random

import pandas as pd

import panelcred as pc

ODD_CELLS = [
    "", " ", "NA", "n/a", "N A", "nan", "NULL", "None", "-", "–", "#N/A", "#DIV/0!", "#DIV/1!",
    "####", "inf", "-Infinity", "007", "0", "-0", "-0.0", "+5", ".5", "5.", "1,234", "1.234",
    "1,5", "1 234", "1\u00a0234,5", "(30)", "30-", "30,-", "5%", "$5", "US$ 5", "5 EUR", "kr. 5",
    "5 zł", "€5", "1e5", "12E3", "1.5e-300", "1e999", "12345678901234567", "9007199254740993.0",
    "0.1000000000000000055511151231257827", "٣", "٣0", "1.10", "1.1", "07.2021", "Total", "TOTAL",
    "Total loss", "All Saints", "Summe", "Итого", "Average", "médiane", "north", "NORTH", "ZÜRICH",
    "true", "FALSE", "2021-02-29", "2020-02-29", "0000-01-01", "2021-13-01", "2021-03-00",
    "2021-03-25 24:00", "2021-03-25T10:60", "2021-03-25 10:30:61", "2021-03-25T10:30:00Z",
    "2021-03-25 10:30+02:00", "25/03/2021", "03/04/21", "2021Q3", " padded\t", "\u00a0x\u3000",
    " " * 50 + "7", "x" * 300, 'a "b" c', 'a" ,b', '5" pipe', "two\nlines", "a,b;c", "e\u0301",
    "\x01", "\x02", "nul\0", "Source: ours",
]  # fmt: skip
SPELLINGS = [
    lambda r, at: str(at + 1),
    lambda r, at: str(r.randrange(-50, 5000)),
    lambda r, at: str(2015 + at % 5),
    lambda r, at: f"{r.randrange(300):05}",
    lambda r, at: f"POL{at:07}",
    lambda r, at: f"{r.getrandbits(40):x}",
    lambda r, at: r.choice(["North", "South", "Zürich", "Fire, theft", "NA"]),
    lambda r, at: f"{r.gauss(500, 900):.2f}",
    lambda r, at: f"{r.gauss(500, 900):.2f}".replace(".", ","),
    lambda r, at: f"{r.random() * 1e7:,.2f}",
    lambda r, at: f"€ {r.randrange(10**6):,}".replace(",", "\u202f"),
    lambda r, at: f"{r.random() * 100:.1f}%",
    lambda r, at: repr(r.gauss(0, 1) * 10 ** r.randint(-7, 17)),
    lambda r, at: r.choice(["", "", "1.5", "20"]),
    lambda r, at: r.choice(["TRUE", "false"]),
    lambda r, at: f"{r.randint(1890, 2030)}-{r.randint(1, 12):02}-{r.randint(1, 28):02}",
    lambda r, at: f"2024-02-{r.randint(1, 29):02} {r.randrange(24):02}:{r.randrange(60):02}:07",
    lambda r, at: f"{r.randint(1, 28):02}/{r.randint(1, 12):02}/2021",
    lambda r, at: f"{r.randint(2018, 2021)}Q{r.randint(1, 4)}",
]


def _table(r, size):
    kinds = r.choices(SPELLINGS, k=r.randint(1, 6))
    header = r.sample(["Risk", "Year", "Paid loss", "weight", "Région", "note", "code"], len(kinds))
    return [header, *([kind(r, at) for kind in kinds] for at in range(size))]


def _triangle(r, size):
    n = r.randint(3, 6)
    if r.random() < 0.5:
        rows = [
            [2015 + i, *(100 * j + i + 7 if i + j < n else "" for j in range(n))] for i in range(n)
        ]
        rows.insert(0, ["Year", *range(12, 12 * n + 1, 12)])
    else:
        cells = [(2015 + i, j + 1) for i in range(n) for j in range(n - i)]
        rows = [[*cell, r.randrange(10**5) / 100] for cell in cells + r.choices(cells, k=size)]
        rows.insert(0, ["origin", "lag", "paid"])
    return [list(map(str, row)) for row in rows]


def _total(r, rows):
    sums = [
        pd.to_numeric(pd.Series(cells), errors="coerce").sum() for cells in zip(*rows, strict=False)
    ]
    label, divisor = r.choice([("Total", 1), ("", 1), ("Portfolio", 1), ("Mean", len(rows) - 1)])
    return [label, *(f"{each / divisor:.2f}" if each else "" for each in sums[1:])]


def _damage(r, rows):
    at = r.randrange(len(rows))
    match r.randrange(14):
        case 0:
            rows.insert(at, list(rows[0]))
        case 1:
            rows.insert(r.choice([at, len(rows)]), _total(r, rows))
        case 2:
            rows[at] = r.choice([rows[at][:-1], [*rows[at], ""], [*rows[at], "9"]])
        case 3:
            rows.insert(at, [])
        case 4:
            rows[:0] = [["Motor book"], []]
        case 5:
            rows += r.choice([[[], ["Source: our own records"]], [[], *map(list, rows[:5])]])
        case _ if rows[at]:
            rows[at][r.randrange(len(rows[at]))] = r.choice(ODD_CELLS)


def make_file(seed, size=30):
    """Give a reader, the bytes of a file and some settings."""
    r = random.Random(seed)
    is_triangle = r.random() < 0.2
    rows = (_triangle if is_triangle else _table)(r, r.randint(2, size))
    for _ in range(r.choice([0, 1, 1, 2, 4])):
        _damage(r, rows)
    delimiter, quoting = r.choice(",,,;\t|"), r.choice([0, 0, 0, 0.5, 1])

    def write(cell):
        is_needed = any(mark in cell for mark in (delimiter, '"', "\n")) and r.random() < 0.995
        return '"' + cell.replace('"', '""') + '"' if is_needed or r.random() < quoting else cell

    end, gap = r.choice(["\n", "\n", "\r\n", "\r\n", "\r", "\r\r\n"]), " " * (r.random() < 0.1)
    text = end.join((delimiter + gap).join(map(write, row)) for row in rows) + end * r.randrange(3)
    if r.random() < 0.1:
        at = r.randrange(len(text))
        text = text[:at] + r.choice(['"', '""', '" ', '="1"', delimiter, "\r", " "]) + text[at:]
    data = text.encode(r.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]), "replace")
    options = [
        {"missing": ["NA", 0, "Total"]}, {"decimal": ","}, {"dash": "zero"}, {"dayfirst": False},
        {"keep_totals": True}, {"skip": [3]}, {"header": 1}, {"cells": "A1:C9"}, {"text": "risk"},
    ]  # fmt: skip
    settings = r.choice(options) if r.random() < 0.3 else {}
    if is_triangle:
        return pc.read_triangle, data, settings | {"cumulative": False}
    return pc.read_table, data, settings


def outcome(read, source, settings):
    """Give the error, or else the exact values, their types and the notes."""
    try:
        found = read(source, **settings)
    except pc.PanelcredError as error:
        return str(error), repr(error.remedies)
    is_table = isinstance(found, pd.DataFrame)
    table, notes = (found, found.attrs["notes"]) if is_table else (found.to_frame(), found.notes)
    return repr(table.to_dict("split")), repr(table.dtypes.tolist()), list(map(str, notes))
