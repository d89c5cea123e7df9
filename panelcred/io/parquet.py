"""A Parquet file, or a folder of its parts, whose columns keep the types that it states."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from panelcred.core.errors import PanelcredError, count, show, show_some
from panelcred.core.notes import Note, left_out
from panelcred.core.progress import Progress
from panelcred.io.source import load, refuse_large_table, refuse_many_bytes

_NO_KEY = "__HIVE_DEFAULT_PARTITION__"


@dataclass
class _Size:
    """What has been read so far, since the limits hold for all the parts together."""

    cells: int = 0
    unpacked: int = 0
    text: int = 0


def read_parquet(data: bytes, notes: list[str]) -> pd.DataFrame:
    """Read a table, with any index that pandas stored as its first columns."""
    with _reading("The file"):
        return _finished(_as_frame(_read_part(data, _Size(), 0)), notes)


def read_parquet_folder(folder: Path, notes: list[str]) -> pd.DataFrame:
    """Read the parts of one table. A subfolder such as ``year=2021`` gives a column."""
    with _reading("The folder"):
        paths = _list_parts(folder)
        refuse_many_bytes(sum((folder / path).stat().st_size for path in paths))
    keys, size = _partition_keys(paths), _Size()
    frames: list[pd.DataFrame] = []
    schema = None
    with Progress("Reading the parts", len(paths)) as bar:
        for path in paths:
            with _reading(f"The part {show(str(path))}"):
                part = _read_part(load(folder / path)[0], size, keys.shape[1])
                schema = _common_schema(schema, part.schema, path)
                frames.append(_as_frame(part))
            if frames[-1].index.names != frames[0].index.names:
                raise _disagreement(path, "it has another index")
            bar.advance()
    # An empty part, or an empty column of one, must not change the type of the rest.
    filled = [frame.dropna(axis=1, how="all") for frame in frames if len(frame)] or frames[:1]
    whole = pd.concat(filled, ignore_index=all(map(_is_counted, frames)))
    whole = whole.reindex(columns=frames[0].columns).infer_objects()
    for name, values in keys.items():
        if name not in (*whole.columns, *whole.index.names):
            whole[name] = values.repeat([len(frame) for frame in frames]).to_numpy()
    notes.append(Note(f"Read {count(len(paths), 'Parquet part')} as one table.", kind="parts"))
    return _finished(whole, notes)


@contextmanager
def _reading(what: str) -> Iterator[None]:
    try:
        import pyarrow as pa
        import pyarrow.parquet
    except ImportError as error:
        raise PanelcredError(
            "Reading Parquet needs pyarrow. Install it with: pip install pyarrow"
        ) from error
    try:
        yield
    except PanelcredError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise PanelcredError(
            f"{what} cannot be read as Parquet ({' '.join(str(error).split())[:200]}). It may be "
            "cut short, or of another format. Write or copy it again."
        ) from error


def _list_parts(folder: Path) -> list[Path]:
    """List the files in the order of their numbers, without markers such as _SUCCESS."""

    def is_data(name: str) -> bool:
        return not name.startswith((".", "_")) or (name[0] == "_" and "=" in name)

    def fail(error: OSError) -> None:
        raise error

    paths = []
    for root, folders, files in os.walk(folder, onerror=fail, followlinks=True):
        if {"_delta_log", ".hoodie"} & set(folders):
            raise PanelcredError(
                "The folder is a Delta or Hudi table, whose parts may hold deleted rows. Export "
                "it as plain Parquet."
            )
        folders[:] = filter(is_data, folders)
        for name in filter(is_data, files):
            paths.append((path := Path(root, name)).relative_to(folder))
            if not (path.is_file() and _starts_as_parquet(path)):
                raise PanelcredError(
                    f"A folder is read only if it holds Parquet parts, and {show(str(paths[-1]))} "
                    "is not one. Give the path of one file, or move that one out."
                )
    if not paths:
        raise PanelcredError("The folder has no Parquet parts. Give the path of a file.")
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), str(path)))


def _starts_as_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _partition_keys(paths: list[Path]) -> pd.DataFrame:
    """Read each part's subfolders. A key stays text unless every value is a plain number."""
    rows = []
    for path in paths:
        pairs = [name.split("=", 1) for name in path.parent.parts if "=" in name]
        rows.append({unquote(k): None if v == _NO_KEY else unquote(v) for k, v in pairs})
        if rows[-1].keys() != rows[0].keys():
            raise _disagreement(path, "its subfolders name other columns")
    keys = pd.DataFrame(rows, dtype=object)
    for name, values in keys.items():
        if all(re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d*[1-9]|\.0)?", v) for v in values.dropna()):
            keys[name] = pd.to_numeric(values)
    return keys


def _common_schema(before: Any, schema: Any, path: Path) -> Any:
    import pyarrow as pa

    if before is None:
        return schema
    if odd := sorted((set(before.names) ^ set(schema.names)) - {"__index_level_0__"}):
        raise _disagreement(path, f"only one of them has {show_some(odd)}")
    try:
        return pa.unify_schemas([before, schema], promote_options="permissive")
    except pa.ArrowException as error:
        raise _disagreement(path, str(error)) from error


def _disagreement(path: Path, how: str) -> PanelcredError:
    return PanelcredError(
        f"The part {show(str(path))} does not match those before it ({how}). Keep the parts of "
        "one table in the folder, with the same columns and types."
    )


def _read_part(data: bytes, size: _Size, n_keys: int) -> Any:
    import pyarrow.parquet as pq

    about = pq.read_metadata(io.BytesIO(data))
    refuse_large_table(about.num_rows, about.num_columns + n_keys, "Parquet")
    groups = [about.row_group(at) for at in range(about.num_row_groups)]
    chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
    size.cells += sum(map(_counted_cells, chunks)) + about.num_rows * n_keys
    size.unpacked += sum(chunk.total_uncompressed_size for chunk in chunks)
    refuse_large_table(size.cells, 1, "Parquet")
    refuse_many_bytes(size.unpacked)
    # Repeated text stays a dictionary until its full size is known.
    texts = [column.path for column in about.schema if column.physical_type == "BYTE_ARRAY"]
    packed = pq.ParquetFile(io.BytesIO(data), read_dictionary=texts).read()
    size.text += sum(_text_bytes(part) for whole in packed.columns for part in whole.chunks)
    refuse_many_bytes(size.text)
    # In nanoseconds, the default for Spark's INT96 times, a date after 2262 would wrap round.
    return pq.ParquetFile(io.BytesIO(data), coerce_int96_timestamp_unit="us").read()


def _counted_cells(chunk: Any) -> int:
    """Count a cell three times if it becomes a Python object: a decimal, or an integer by a gap."""
    known = chunk.statistics
    is_object = chunk.physical_type == "FIXED_LEN_BYTE_ARRAY" or (
        chunk.physical_type in ("INT32", "INT64")
        and (known is None or known.null_count != 0 or known.logical_type.type == "DECIMAL")
    )
    return int(chunk.num_values) * (3 if is_object else 1)


def _as_frame(table: Any) -> pd.DataFrame:
    frame: pd.DataFrame = table.to_pandas(date_as_object=False, integer_object_nulls=True)
    return frame.rename_axis(None) if frame.index.name == "__null_dask_index__" else frame


def _is_counted(frame: pd.DataFrame) -> bool:
    return frame.index.names == [None] and bool(frame.index.equals(pd.RangeIndex(len(frame))))


def _finished(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    is_row_count = (
        frame.index.names == [None]
        and frame.index.dtype.kind == "i"
        and (frame.empty or frame.index.min() < 1000)
    )
    if is_row_count and not frame.index.equals(pd.RangeIndex(len(frame))):
        notes.append(
            left_out(
                "the index that pandas stored, since it has no name and looks like numbers of "
                "rows. Name it before saving to keep it."
            )
        )
    frame = frame.reset_index(drop=is_row_count, allow_duplicates=True)
    for at in range(frame.shape[1]):
        frame.isetitem(at, _plain_numbers(frame.iloc[:, at]))
    return frame


def _text_bytes(part: Any) -> int:
    import pyarrow.compute as pc

    if not hasattr(part, "dictionary"):
        return 0
    return int(pc.sum(pc.take(pc.binary_length(part.dictionary), part.indices)).as_py() or 0)


def _plain_numbers(column: pd.Series) -> pd.Series:
    """Turn decimals, and whole numbers with gaps, into floats, unless they are long identifiers."""
    if column.dtype != object or pd.api.types.infer_dtype(column) not in ("decimal", "integer"):
        return column
    numbers = column.astype(float)
    if numbers.abs().max() >= 1e15 and (numbers.dropna() % 1 == 0).all():
        return column.map(str, na_action="ignore")
    return numbers
