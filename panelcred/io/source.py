"""The bytes of a local or open file, unpacked within limits, and the format that they show."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Literal, TypeAlias

from panelcred.core import spelling
from panelcred.core.errors import PanelcredError, count, show, show_some
from panelcred.core.progress import tick

Source: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str]
Format: TypeAlias = Literal["text", "xlsx", "xls", "xlsb", "ods", "parquet"]

# What fits in 6 GB. docs/data/limits.md gives the measurements.
MAX_BYTES = 400_000_000
MAX_TEXT_BYTES = 250_000_000
MAX_CELLS = {"text": 20_000_000, "workbook": 6_000_000, "Parquet": 50_000_000}
MAX_COLUMNS = 16_384
_REMEDY = (
    "Split it, or read it with pandas and pass the DataFrame. Credibility and RatingGLM also take "
    "a Dask DataFrame."
)
_MAX_LAYERS = 3
_CHUNK = 1 << 22
_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_OTHER_FORMATS = {
    rb"(?s).{257}ustar[\x00 ]": "a tar archive",
    rb"%PDF-": "a PDF",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "packed with zstd, 7-Zip or RAR",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "HTML or XML",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON",
}
# zipfile raises RuntimeError for a password, and for a method of packing that it lacks.
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def load(source: Source) -> tuple[bytes, Format]:
    """Read and unpack a file, and tell its format from its content."""
    data = _read(source)
    for _ in range(_MAX_LAYERS + 1):
        try:
            if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                with zipfile.ZipFile(io.BytesIO(data)) as archive:
                    refuse_many_bytes(sum(part.file_size for part in archive.infolist()))
                    if kind := _workbook_format(archive):
                        return data, kind
                    with archive.open(_only_member(archive)) as member:
                        data = _drain(member)
            elif unpack := next((f for mark, f in _PACKERS.items() if re.match(mark, data)), None):
                with unpack(io.BytesIO(data)) as stream:
                    data = _drain(stream)
            else:
                return data, _plain_format(data)
        except _DAMAGE as error:
            raise PanelcredError(
                f"The file cannot be unpacked ({error}). It may be cut short, or need a password. "
                "Save or copy it again."
            ) from error
    raise PanelcredError(f"The file is packed more than {_MAX_LAYERS} times over. Unpack it first.")


def as_folder(source: Source) -> Path | None:
    """Give the folder that a source names, if it names one."""
    if not isinstance(source, str | os.PathLike) or not os.fspath(source):
        return None
    with suppress(OSError, ValueError, RuntimeError):  # `load` says what is wrong with the path
        if (path := Path(source).expanduser()).is_dir():
            return path
    return None


def refuse_many_bytes(size: int, *, is_text: bool = False) -> None:
    """Refuse a file that is too large, packed or not."""
    if size > (limit := MAX_TEXT_BYTES if is_text else MAX_BYTES):
        raise PanelcredError(
            f"The file holds, or unpacks to, more than the limit of {limit:,} bytes. {_REMEDY}",
            kind="too_large",
        )


def refuse_large_table(n_rows: int, n_columns: int, kind: str = "text") -> None:
    """Refuse a table that is too large, before it is laid out."""
    if n_columns > MAX_COLUMNS or n_rows * n_columns > MAX_CELLS[kind]:
        raise PanelcredError(
            f"The file has {count(n_rows, 'row')} by {count(n_columns, 'column')} or more, but the "
            f"limits are {MAX_CELLS[kind]:,} cells and {MAX_COLUMNS:,} columns for a {kind} file. "
            f"{_REMEDY}",
            kind="too_large",
        )


def _read(source: Source) -> bytes:
    if not isinstance(source, str | os.PathLike):
        return _read_open_file(source)
    name = os.fspath(source)
    if re.match(r"[A-Za-z][\w+.-]+://", name):
        raise PanelcredError(
            "Only local files are read, not URLs. Save the file, and give its path."
        )
    try:
        path = Path(name).expanduser()
        refuse_many_bytes(size := path.stat().st_size)
        with path.open("rb") as file:
            return _drain(file, file.read(size))  # a pipe has more than its size
    except PanelcredError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        pasted = spelling.phrase("pasted_text", " Give pasted text as io.StringIO(text).")
        remedy = "Check the path." + pasted * ("\n" in name)
        raise PanelcredError(
            f"The file {show(name[:300])} cannot be opened ({cause}). {remedy}"
        ) from error


def _read_open_file(file: IO[bytes] | IO[str]) -> bytes:
    if not hasattr(file, "read"):
        raise PanelcredError(
            f"A {type(file).__name__} cannot be read. Give a path, an open file, io.BytesIO(data) "
            "or io.StringIO(text)."
        )
    try:
        data = _drain(file)
        is_spent = not data and isinstance(file, io.IOBase) and file.seekable() and file.tell()
    except PanelcredError:
        raise
    except UnicodeError as error:
        raise PanelcredError(
            f"The file is open as text, but is not text in that encoding ({error}). Give its "
            "path, or open it with open(path, 'rb')."
        ) from error
    except (OSError, ValueError) as error:
        raise PanelcredError(
            f"The open file cannot be read ({error}). Open it for reading, or give its path."
        ) from error
    if is_spent:
        raise PanelcredError("The open file is at its end. Go back to its start with seek(0).")
    return data


def _drain(stream: IO[bytes] | IO[str], start: bytes = b"") -> bytes:
    held = io.BytesIO(start)
    held.seek(0, io.SEEK_END)
    while chunk := stream.read(_CHUNK):
        if isinstance(chunk, str):  # the mark tells `as_utf8` that the encoding is settled
            chunk = chunk.encode("utf-8" if held.tell() else "utf-8-sig")
        refuse_many_bytes(held.tell() + len(chunk))
        held.write(chunk)
        tick()
    return held.getvalue()


def _workbook_format(archive: zipfile.ZipFile) -> Format | None:
    names = archive.namelist()
    if "[Content_Types].xml" in names:
        return "xlsb" if "xl/workbook.bin" in names else "xlsx"
    if "mimetype" not in names:
        return None
    if b"opendocument.spreadsheet" not in archive.read("mimetype"):
        raise PanelcredError("The file is a document, and no spreadsheet. Save its table as CSV.")
    return "ods"


def _only_member(archive: zipfile.ZipFile) -> str:
    names = [name for name in archive.namelist() if not re.search(r"/$|__MACOSX/|\.DS_Store", name)]
    if len(names) != 1:
        raise PanelcredError(
            f"The archive holds {count(len(names), 'file')} ({show_some(names)}), and not one. "
            "Unpack it, and read the file that you need."
        )
    return names[0]


def _plain_format(data: bytes) -> Format:
    if data.startswith(b"\xef\xbb\xbfPK\x03\x04"):
        raise PanelcredError("The file is open as text, but is not text. Open it with 'rb'.")
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\x00" in data[:200]):
        return "parquet"
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return "xls"
    for mark, name in _OTHER_FORMATS.items():
        if re.match(mark, data[:1000]):
            raise PanelcredError(f"The file is {name}. Save the table as plain xlsx or CSV.")
    return "text"
