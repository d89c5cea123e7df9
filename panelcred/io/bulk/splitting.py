"""Splitting text into trimmed fields, many lines at a time."""

import csv
import re

import numpy as np

from panelcred.core.arrays import Bools, Ints
from panelcred.core.progress import tick
from panelcred.io.bulk.packed import Bytes, to_text
from panelcred.io.bulk.spans import Spans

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


def split_fields(data: bytes, delimiter: str, most: int) -> tuple[Spans, Ints] | None:
    """Give the fields in order, at `most` so many, and the number in each line.

    The answer is None unless all quotation marks enclose whole fields, each within one line.
    """
    held = np.frombuffer(data, np.uint8)
    starts, sizes = np.empty(most, np.int32), np.empty(most, np.int32)
    lengths: list[Ints] = []
    at = n_fields = 0
    while at < len(data) or not lengths:
        end = data.find(b"\n", at + _BATCH) + 1 or len(data)
        lines = data[at:end] if data.endswith(b"\n", at, end) else data[at:end] + b"\n"
        if (found := _split_lines(lines, delimiter)) is None:
            return None
        codes, first, last, counts = found
        if _QUOTE in lines and (last - first).max() >= csv.field_size_limit():
            return None  # a sign of a stray quotation mark
        _trim(lines, codes, first, last)
        if len(codes) < len(lines):  # it has lost some doubled quotation marks
            held = held if held.flags.owndata else held.copy()
            held[at : at + len(codes)] = codes
        part = slice(n_fields, n_fields + len(first))
        starts[part], sizes[part] = first, last
        sizes[part] -= starts[part]
        starts[part] += at
        lengths.append(counts)
        at, n_fields = end, part.stop
        tick()
    return Spans(held, starts[:n_fields], sizes[:n_fields]), np.concatenate(lengths)


def _split_lines(lines: bytes, delimiter: str) -> tuple[Bytes, Ints, Ints, Ints] | None:
    """Give the bytes, where each field starts and ends in them, and the fields of each line."""
    codes = np.frombuffer(lines, np.uint8)
    is_edge = (codes == ord(delimiter)) | (codes == _LINE_END)
    if _QUOTE not in lines:
        ends = np.flatnonzero(is_edge)
        return codes, _starts(ends), ends, _count_fields(codes.take(ends))

    marks = np.flatnonzero(is_edge | (codes == _QUOTE))
    kinds, follows_text = codes.take(marks), np.diff(marks, prepend=-1) > 1
    is_inside = _is_odd_so_far(is_quote := kinds == _QUOTE)
    opens, closes = is_quote & is_inside, is_quote & ~is_inside
    has_stray = (opens & follows_text).any() or (closes[:-1] & follows_text[1:]).any()
    if has_stray or (is_inside & (kinds == _LINE_END)).any():
        return None
    outside = np.flatnonzero(~(is_quote | is_inside))
    ends, counts = marks.take(outside), _count_fields(kinds.take(outside))
    if len(doubled := marks[:-1][closes[:-1] & opens[1:]]):
        # Spaces between a quotation mark and a delimiter are dropped by the other splitter.
        if re.search(b'"" +' + re.escape(delimiter.encode()), lines):
            return None
        codes = np.delete(codes, doubled)
        ends -= doubled.searchsorted(ends)
    starts = _starts(ends)
    is_quoted = (codes.take(starts) == _QUOTE).astype(np.intp)
    starts += is_quoted
    ends -= is_quoted
    return codes, starts, ends, counts


def _is_odd_so_far(marks: Bools) -> Bools:
    """Do as `np.logical_xor.accumulate`, but eight marks at a time."""
    bits = np.packbits(marks)
    for shift in (1, 2, 4):
        bits ^= bits >> shift
    bits[1:] ^= np.bitwise_xor.accumulate(bits[:-1] & 1) * np.uint8(255)
    return np.unpackbits(bits, count=len(marks)).view(bool)


def _starts(ends: Ints) -> Ints:
    starts = np.zeros_like(ends)
    np.add(ends[:-1], 1, out=starts[1:])
    return starts


def _count_fields(endings: Bytes) -> Ints:
    return np.diff(np.flatnonzero(endings == _LINE_END), prepend=-1)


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
