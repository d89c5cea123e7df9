"""From the bytes of a text file to its characters, in UTF-8."""

import codecs
import re
import unicodedata

from panelcred.core import spelling
from panelcred.core.errors import PanelcredError, count, show
from panelcred.core.notes import Note, left_out
from panelcred.io.bulk.packed import to_bytes

_PART = 1 << 16
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# What other code pages, and UTF-8, look like when they are read as the Western one.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{3}|[ÂÃ][^\x00-\x7fÀ-ÿ]|â[€‚]|[ƒ„†‡ˆ‹˜›¤¦¨¬¯¸¹¼¾÷\ufffd]"
    r"|[À-ÿ][¡¢±´µ¶·½]|[¡¢±´¶½][À-ÿ]|[£¥³¿][a-zà-ÿ]{2}|[a-zà-ÿ][£¥³¿ŸŠŽ‚][a-zà-ÿ]"
    r"|[a-z]ì[a-z]|ø[íáì]|\bKè\b"
)


def as_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Give a file's characters in UTF-8. Most files need no change, and so are not copied."""
    body = data.removeprefix(codecs.BOM_UTF8)
    if not (encoding or b"\0" in body or body.endswith(b"\x1a")) and _is_latin(body):
        _refuse_binary(body[:_PART].decode(errors="ignore")[:4096])
        return body
    body = to_bytes(text := _decode(data, encoding, notes))
    return body if _is_latin(body) else to_bytes(unicodedata.normalize("NFC", text))


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Decode by the byte-order mark, else as told, else as UTF-16, UTF-8 or Windows-1252."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    # With the mark left in, ASCII would be held in two bytes a character.
    skipped = len(codecs.BOM_UTF8) * (marked == "utf-8")
    try:
        text = str(memoryview(data)[skipped:], known or "utf-8")
    except LookupError as error:
        raise PanelcredError(
            f"{spelling.argument('encoding', encoding)} is not known. {_remedy()}",
            setting="encoding",
        ) from error
    except UnicodeDecodeError as error:
        if known:
            line = len((data[: skipped + error.start].decode(known, "replace") + ".").splitlines())
            raise PanelcredError(f"Line {line} of the file is not {known}. {_remedy()}") from error
        _refuse_binary(data[:4096].decode("latin-1"))
        text = _as_western(data, notes)
    _refuse_binary(text[:4096])
    if "\0" in text:
        nulls, text = text.count("\0"), text.replace("\0", "")
        notes.append(left_out(f"{count(nulls, 'NUL character')}."))
    return text.replace("\ufeff", "").rstrip("\x1a")


def _is_latin(data: bytes) -> bool:
    """Tell quickly that some bytes are UTF-8, with no accents to compose."""
    parts = (data[at : at + _PART] for at in range(0, len(data), _PART))
    try:
        return data.isascii() or all(
            text.encode("latin-1") for text in codecs.iterdecode(parts, "utf-8")
        )
    except UnicodeError:
        return False


def _remedy() -> str:
    return (
        f"Pass {spelling.keyword('encoding')}, such as 'cp1252' (Western), 'cp1250' (Central "
        "European) or 'cp1251' (Cyrillic), or save the file as UTF-8."
    )


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and delimiters have a zero byte in UTF-16, always on the same side."""
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= max(len(head) / 10, 4 * min(even, odd)):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _refuse_binary(head: str) -> None:
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise PanelcredError(
            "The file is not text, a workbook or Parquet. Save it as one of these."
        )


def _as_western(data: bytes, notes: list[str]) -> str:
    text = data.decode("cp1252", "replace")
    if odd := _NOT_WESTERN.search(text):
        raise PanelcredError(
            f"The file is not UTF-8 throughout, and as Windows-1252 {_quote(text, odd)}. "
            f"{_remedy()}"
        )
    if first := re.search(r"[^\x00-\x7f\xa0€£]", text) or re.search(r"[^\x00-\x7f]", text):
        notes.append(
            Note(
                "The file is not UTF-8, and is taken as Windows-1252, in which "
                f"{_quote(text, first)}. Pass {spelling.keyword('encoding')} if that is wrong.",
                kind="encoding",
                setting="encoding",
            )
        )
    return text


def _quote(text: str, found: re.Match[str]) -> str:
    at = found.start()
    before = re.split(r'[,;\t\r\n"]', text[max(at - 20, 0) : at])[-1]
    after = re.split(r'[,;\t\r\n"]', text[at : at + 20])[0]
    return f"line {len(text[: at + 1].splitlines())} has {show(before + after)}"
