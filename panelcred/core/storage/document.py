"""The file itself: strict JSON with a name, a version and a checksum around its content."""

import hashlib
import json
import re
from typing import Any

import numpy as np

from panelcred.core import limits
from panelcred.core.errors import PanelcredError
from panelcred.core.progress import tick
from panelcred.core.storage.fields import quote

FORMAT = "panelcred"
VERSION = 1
DEEPEST = 100

_HEAD = ("format", "format_version", "saved_with", "checksum", "content")
_AGAIN = "Restore it from a copy, or save it again."
_IN_PARTS = "Save a large book in parts."
_INDENT = re.compile(rb"\n *")
_compact = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode


def to_bytes(content: object, saved_with: str) -> bytes:
    """Write a document."""
    body = _utf8("".join(_lines(content, "\n ")))
    values = (FORMAT, VERSION, saved_with, _checksum(_INDENT.sub(b"", body)))
    head = "".join(f' "{name}":{_compact(x)},\n' for name, x in zip(_HEAD, values, strict=False))
    document = b"".join([b"{\n", head.encode(), b' "content":', body, b"\n}\n"])
    check_size(len(document))
    _check_structure(document)
    return document


def _lines(value: Any, start: str) -> list[str]:
    """Spell JSON with a line for each field, and a list of plain values on one line."""
    is_object = type(value) is dict
    members = value.values() if is_object else value if type(value) is list else ()
    if not {dict, list} & set(map(type, members)) and not (is_object and len(value) > 4):
        return [_compact(value)]
    tick()
    parts, inner = ["{" if is_object else "["], start + " "
    if not is_object and _are_rows(value) and '"' not in (text := _compact(value)):
        return ["[", inner, text[1:-1].replace("],[", f"],{inner}["), start, "]"]  # a quicker way
    for name, member in value.items() if is_object else enumerate(value):
        parts += [inner, f"{_compact(name)}:" if is_object else "", *_lines(member, inner), ","]
    return [*parts[:-1], start, "}" if is_object else "]"]


def _are_rows(members: list[Any]) -> bool:
    return type(members[0]) is list and not {dict, list, str} & set(map(type, members[0]))


def _utf8(text: str) -> bytes:
    return text.encode("utf-8", "backslashreplace")  # half a surrogate pair becomes JSON's escape


def _checksum(compact: bytes) -> str:
    return f"sha256:{hashlib.sha256(compact).hexdigest()}"


def check_size(n_bytes: int) -> None:
    """Refuse a file that is too large, before it is read or written."""
    limits.refuse_over(limits.SAVED_BYTES, n_bytes, f"its {n_bytes:,} bytes", _IN_PARTS)


def check_values(n_values: int) -> None:
    """Refuse a file of too many values."""
    limits.refuse_over(limits.SAVED_VALUES, n_values, "its values", _IN_PARTS)


def _check_structure(document: bytes) -> None:
    """Refuse what would exhaust the parser's stack or the memory."""
    marks = document.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = marks.translate(None, bytes(set(range(256)) - set(b'"[]{},')))
    codes = np.frombuffer(marks, dtype=np.uint8)
    codes = codes[~np.logical_xor.accumulate(codes == ord('"')) & (codes != ord('"'))]
    brackets = codes[codes != ord(",")]
    # A list or an object takes as much memory as three numbers.
    size = len(codes) + len(brackets) // 2
    check_values(size)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    if steps.cumsum(dtype=np.int32).max(initial=0) > DEEPEST:
        raise PanelcredError(f"it is nested more than {DEEPEST} levels deep.", kind="too_deep")


def from_bytes(document: bytes) -> tuple[Any, str]:
    """Check a document, and give its content and the version of panelcred that saved it."""
    document = document.removeprefix(b"\xef\xbb\xbf")
    if not document.strip():
        raise _damaged("it is empty")
    if not document.lstrip().startswith(b"{"):
        raise _foreign()
    _check_structure(document)
    parsed = _parse(document)
    if parsed.get("format") != FORMAT:
        raise _foreign()
    version, saved_with = parsed.get("format_version"), parsed.get("saved_with")
    if type(version) is int and version > VERSION:
        raise PanelcredError(
            f"it is in version {quote(version)} of the format, from panelcred {quote(saved_with)}, "
            f"and this panelcred reads up to version {VERSION}. Upgrade panelcred.",
            kind="newer_format",
        )
    is_whole = type(version) is int and version == VERSION and set(parsed) == set(_HEAD)
    if not is_whole or type(saved_with) is not str:
        raise _damaged(f"it must have just the fields {', '.join(_HEAD)}, with valid versions")
    if not _matches(document, parsed):
        raise _damaged("its checksum does not match, so it was edited, sorted or damaged")
    return parsed["content"], saved_with


def _matches(document: bytes, parsed: dict[str, Any]) -> bool:
    """Check the checksum: on the text as we lay it out, or else, more slowly, on its values."""
    if list(parsed) == list(_HEAD):
        body = _INDENT.sub(b"", document).partition(b'"content":')[2].removesuffix(b"}")
        if parsed["checksum"] == _checksum(body):
            return True
    try:
        return bool(parsed["checksum"] == _checksum(_utf8(_compact(parsed["content"]))))
    except ValueError:  # a number such as 1e999
        return False


def _parse(document: bytes) -> dict[str, Any]:
    try:
        parsed: dict[str, Any] = json.loads(
            document.decode(), object_pairs_hook=_without_repeats, parse_constant=_refuse_constant
        )
    except ValueError as error:
        if not re.search(rb'"format"\s*:\s*"panelcred"', document[:1000]):
            raise _foreign() from None
        if isinstance(error, UnicodeDecodeError):
            raise _damaged(f"it is cut short or not UTF-8, at byte {error.start:,}") from None
        if isinstance(error, json.JSONDecodeError):
            raise _damaged(f"it is cut short or damaged, at line {error.lineno:,}") from None
        raise _damaged(str(error).split(";")[0]) from None
    return parsed


def _refuse_constant(text: str) -> None:
    raise ValueError(f"it has {text}, which is not a number in JSON")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        name = next(name for name, _ in pairs if found.pop(name, found) is found)
        raise ValueError(f"it repeats the field {quote(name)}")
    return found


def _damaged(reason: str) -> PanelcredError:
    return PanelcredError(f"{reason}. {_AGAIN}", kind="damaged_file")


def _foreign() -> PanelcredError:
    return PanelcredError(
        "it is not a file that panelcred's save wrote, which is JSON in UTF-8. For data, use "
        "read_table or read_triangle.",
        kind="not_saved_file",
    )
