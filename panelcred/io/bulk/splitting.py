"""Splitting text into trimmed fields, many lines at a time."""

import csv
import re

import numpy as np

from panelcred.core.arrays import Ints
from panelcred.core.progress import tick
from panelcred.io.bulk.packed import Bytes, to_text
from panelcred.io.bulk.spans import WIDEST, Spans

_BATCH = 1 << 18  # bytes that stay in the processor's cache
_QUOTE, _LINE_END = b'"\n'
_SPACES = b" \t\v\f\x1c\x1d\x1e\x1f"
_IS_SPACE = np.isin(np.arange(256), list(_SPACES))
# The first two bytes of the other characters that str.strip removes.
_WIDE_SPACES = (b"\xc2\x85", b"\xc2\xa0", b"\xe1\x9a", b"\xe2\x80", b"\xe2\x81", b"\xe3\x80")
_MOST_SPACES = 40


def count_byte(data: bytes, character: str) -> int:
    """Count an ASCII character, several times as fast as `bytes.count`."""
    codes = np.frombuffer(data, np.uint8)
    batches = (codes[at : at + _BATCH] for at in range(0, len(codes), _BATCH))
    return sum(int(np.count_nonzero(batch == ord(character))) for batch in batches)


def split_fields(data: bytes, delimiter: str) -> tuple[Spans, Ints] | None:
    """Give the fields in order, and the number in each line.

    The answer is None unless all quotation marks enclose whole fields, each within one line.
    """
    held = np.zeros(len(data) + 2 + WIDEST, np.uint8)
    starts, sizes = [], []
    lengths: list[Ints] = []
    at, has_quotes = 0, _QUOTE in data
    while at < len(data) or not lengths:
        end = data.find(b"\n", at + _BATCH) + 1 or len(data)
        lines = data[at:end] if data.endswith(b"\n", at, end) else data[at:end] + b"\n"
        if (found := _split_lines(lines, delimiter)) is None:
            return None
        codes, first, last, counts = found
        if has_quotes and (last - first).max() >= csv.field_size_limit():
            return None  # a sign of a stray quotation mark
        _trim(lines, codes, first, last)
        held[at : at + len(codes)] = codes
        starts.append(np.add(first, at, dtype=np.int32))
        sizes.append(np.subtract(last, first, dtype=np.int32))
        lengths.append(counts)
        at = end
        tick()
    return Spans(held, np.concatenate(starts), np.concatenate(sizes)), np.concatenate(lengths)


def _split_lines(lines: bytes, delimiter: str) -> tuple[Bytes, Ints, Ints, Ints] | None:
    """Give the bytes, where each field starts and ends in them, and the fields of each line."""
    codes = np.frombuffer(lines, np.uint8)
    is_edge = (codes == ord(delimiter)) | (codes == _LINE_END)
    if _QUOTE not in lines:
        ends = np.flatnonzero(is_edge)
        return codes, _starts(ends), ends, _count_fields(codes, ends)

    marks = np.flatnonzero(is_edge | (codes == _QUOTE))
    kinds = codes.take(marks)
    is_quote = kinds == _QUOTE
    is_inside = np.logical_xor.accumulate(is_quote)
    if (is_inside & (kinds == _LINE_END)).any():
        return None
    quotes, ends = marks.compress(is_quote), marks.compress(~(is_quote | is_inside))
    opening, closing = quotes[::2], quotes[1::2]
    is_doubled = codes.take(closing + 1) == _QUOTE
    opens_field = is_edge.take(opening - 1)  # before the first byte comes the last, a line end
    opens_field[1:] |= is_doubled[:-1]
    if not (opens_field.all() and (is_edge.take(closing + 1) | is_doubled).all()):
        return None
    if is_doubled.any():
        # Spaces between a quotation mark and a delimiter are dropped by the other splitter.
        if re.search(b'"" +' + re.escape(delimiter.encode()), lines):
            return None
        codes = np.delete(codes, closing[is_doubled])
        ends -= closing[is_doubled].searchsorted(ends)
    starts = _starts(ends)
    is_quoted = codes.take(starts) == _QUOTE
    return codes, starts + is_quoted, ends - is_quoted, _count_fields(codes, ends)


def _starts(ends: Ints) -> Ints:
    return np.concatenate([[0], ends[:-1] + 1])


def _count_fields(codes: Bytes, ends: Ints) -> Ints:
    return np.diff(np.flatnonzero(codes.take(ends) == _LINE_END), prepend=-1)


def _trim(lines: bytes, codes: Bytes, starts: Ints, ends: Ints) -> None:
    """Move the fields' edges past white space, as str.strip would."""
    left = []
    if any(space in lines for space in _SPACES):
        for edges, step, inward in ((starts, 1, 0), (ends, -1, -1)):
            at = np.flatnonzero(codes.take(edges + inward) <= ord(" "))
            for _ in range(_MOST_SPACES):
                at = at[_IS_SPACE[codes[edges[at] + inward]] & (starts[at] < ends[at])]
                if not len(at):
                    break
                edges[at] += step
            left.append(at)
    if not lines.isascii() and any(space[0] in lines and space in lines for space in _WIDE_SPACES):
        left.append(np.flatnonzero((codes[starts] > 127) | (codes[ends - 1] > 127)))
    for field in np.unique(np.concatenate(left)).tolist() if left else []:
        text = to_text(codes[starts[field] : ends[field]])
        kept = text.lstrip()
        starts[field] += len(text[: len(text) - len(kept)].encode())
        ends[field] -= len(kept[len(kept.rstrip()) :].encode())
