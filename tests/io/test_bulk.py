"""Long text files are read as bytes, and must come out as they would from strings."""

import io
import random
import re
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import panelcred as pc
from panelcred.io import delimited, summaries, totals
from panelcred.io.bulk import packed, search, splitting
from panelcred.io.numerals import Numerals
from support.files import notes
from support.messy_files import make_file, outcome


def read_column(cells):
    text = "at,x\n" + "".join(f"{at},{cell}\n" for at, cell in enumerate(cells))
    assert len(cells) >= delimited.MANY_ROWS
    return pc.read_table(io.StringIO(text), keep_totals=True)["x"]


@pytest.mark.parametrize("seed", range(40))
def test_bytes_and_strings_give_the_same_values_notes_and_errors(seed, monkeypatch):
    read, data, settings = make_file(seed)
    monkeypatch.setattr(delimited, "MANY_ROWS", 0)
    monkeypatch.setattr(splitting, "_BATCH", 200)
    in_bulk = outcome(read, io.BytesIO(data), settings)
    monkeypatch.setattr(delimited, "split_fields", lambda *_: None)
    assert in_bulk == outcome(read, io.BytesIO(data), settings)


def test_fields_are_split_as_the_csv_module_splits_them():
    r, compared = random.Random(0), 0
    pieces = ['"', '""', ",", ",", "\n", " ", "a", "é", "\u00a0", "=", "1", '"a"', ',"', '",']
    for _ in range(2500):
        text = "".join(r.choices(pieces, k=r.randint(1, 9)))
        if (found := splitting.split_fields(text.encode(), ",", 20)) is not None:
            fields, lengths = delimited._split_quoted(text, ",", [])
            rows = np.split(np.array(fields, dtype=object), np.cumsum(lengths)[:-1])
            expected = [[field.strip() for field in row] or [""] for row in rows]
            ours = np.split(found[0][:], np.cumsum(found[1])[:-1])
            assert [row.tolist() for row in ours] == expected, text
            compared += 1
    assert compared > 300


def test_every_kind_of_white_space_is_trimmed():
    for space in set(filter(str.isspace, map(chr, range(sys.maxunicode // 16)))) - {"\n", "\r"}:
        fields, _ = splitting.split_fields(f"{space}é{space},{space * 50}".encode(), ",", 2)
        assert fields[:].tolist() == ["é", ""]


def test_decimals_are_rounded_as_python_rounds_them():
    rng = np.random.default_rng(0)
    numbers = (rng.normal(size=3000) * 10.0 ** rng.integers(-6, 17, 3000)).tolist()
    ties = [(Decimal(x) + Decimal(np.nextafter(x, 0))) / 2 for x in numbers]
    cells = [*map(repr, numbers), *(f"{tie:.20f}"[:size] for tie in ties for size in (19, 20, 24))]
    assert read_column(cells).tolist() == list(map(float, cells))


def test_iso_times_are_those_of_numpy():
    seconds = np.random.default_rng(0).integers(-6 * 10**10, 25 * 10**10, 1000).astype("M8[s]")
    cells = [text[:size] for text in seconds.astype(str) for size in (10, 16, 19)]
    np.testing.assert_array_equal(read_column(cells), np.array(cells, dtype="M8[us]"))


def test_texts_with_one_key_are_kept_apart(monkeypatch):
    monkeypatch.setattr(packed, "_SCATTER", np.uint64(0))
    cells = [f"policy number {at % 700}" for at in range(2100)]
    assert read_column(cells).tolist() == cells


@pytest.mark.parametrize("n_distinct", [1, 5, 3000, 100_000])
def test_keys_that_differ_only_in_their_low_bits_are_numbered_as_pandas_does(n_distinct):
    high, low = np.random.default_rng(0).integers(n_distinct, size=(2, 40_000), dtype=np.uint64)
    keys = (high << np.uint64(40)) + low % np.uint64(3)
    expected, distinct = pd.factorize(keys)
    for number in (packed.number_in_order, packed._number_by_sorting):
        codes, firsts = number(keys)
        np.testing.assert_array_equal(codes, expected)
        np.testing.assert_array_equal(firsts, np.unique(expected, return_index=True)[1])
        np.testing.assert_array_equal(keys[firsts], distinct)


def test_quoted_stretches_are_found_at_any_length():
    for length in range(1, 70):
        marks = np.random.default_rng(length).random(length) < 0.3
        np.testing.assert_array_equal(splitting._is_odd_so_far(marks), marks.cumsum() % 2 == 1)


@pytest.mark.parametrize("last", ["e\u0301", "\0é", "\ufeffé"])
def test_a_character_to_be_mended_is_found_far_down(last):
    assert set(read_column(["é"] * 40_000 + [last])) == {"é"}


def test_one_odd_cell_far_down_is_found():
    cells = [f"{at}.5" for at in range(40_000)]
    cells[39_000] = "12.5x"
    with pytest.raises(pc.PanelcredError, match=r"'12\.5x' in row 39002, column 2"):
        read_column(cells)


def test_a_total_and_a_leading_zero_are_found_in_a_long_file():
    rows = "".join(f"R{at},{at if at != 2500 else '02500'},2\n" for at in range(3000))
    text = f"risk,code,paid\n{rows}TOTAL,,6000\n"
    said = notes(text)
    assert "row 3002, labelled 'TOTAL'" in said
    assert "'02500' in row 2502" in said


def spellings(pattern):
    """Write out all that a pattern of words matches, but for classes, which give their first."""
    pattern = re.sub(r"\[(.)[^]]*\]", r"(?:\1)", pattern)
    pattern = re.sub(r"(\w)\?", r"(?:\1)?", pattern)
    if not (group := re.search(r"\(\?:([^()]*)\)(\??)", pattern)):
        return {pattern}
    choices = group[1].split("|") + [""] * len(group[2])
    before, after = pattern[: group.start()], pattern[group.end() :]
    return {word for choice in choices for word in spellings(before + choice + after)}


@pytest.mark.parametrize(
    ("pattern", "stems"),
    [
        (summaries._WORD, summaries.SUMMARY_STEMS),
        (f"(?:{totals._WORD}|all|overall|result|ergebnis)", totals._STARTS),
    ],
    ids=["summaries", "totals"],
)
def test_the_sieve_keeps_each_word_wherever_it_stands(pattern, stems):
    words = spellings(pattern)
    assert len(words) > 30
    assert all(re.fullmatch(pattern, word) for word in words)
    for width in (24, 32):
        texts = [text for word in words for text in (word, word.upper().rjust(width), "abc")]
        cells = splitting.split_fields("\n".join(texts).replace("  ", "--").encode(), ",", 9000)[0]
        marked = search.could_contain(cells.packed(), stems.split("|"))
        assert marked.tolist() == [text != "abc" for text in texts]


@pytest.mark.parametrize("seed", range(40, 60))
def test_a_column_that_keeps_its_repeats_is_read_alike(seed, monkeypatch):
    read, data, settings = make_file(seed)
    from_strings = outcome(read, io.BytesIO(data), settings)
    monkeypatch.setattr(delimited, "MANY_ROWS", 0)
    monkeypatch.setattr(packed.Packed, "seldom_repeats", lambda _: True)
    assert outcome(read, io.BytesIO(data), settings) == from_strings


@pytest.mark.parametrize(("name", "twin"), [("Ab", "AB"), ("Äb", "äb"), ("ßb", "ẞb")])
def test_near_twins_are_told_from_repeats_among_distinct_names(name, twin):
    text = "name,paid\n" + "".join(f"{name}{at},1\n" for at in [*range(20_000), 7])
    assert "letter case" not in notes(text)
    assert f"'{name}9' and " in notes(f"{text}{twin}9,1\n")


def test_repeats_do_not_count_among_the_first_distinct_cells():
    cells = np.array(["a"] * 9 + ["b", "a", "c", "d"], dtype=object)
    assert Numerals.of(cells).first_distinct(np.arange(13), 3).tolist() == ["a", "b", "c"]
