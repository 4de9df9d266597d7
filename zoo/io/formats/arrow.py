"""Parquet and Feather files, read with PyArrow."""

import io
import re
from typing import Any

import pandas as pd

from zoo.errors import InputError
from zoo.io import limits
from zoo.io.formats.typed import Column, TypedTable
from zoo.io.tables.coding import Coding
from zoo.io.tables.spelling import NESTED, as_text


def read_parquet(raw: bytes, name: str) -> TypedTable:
    """Read a Parquet file, after checking the size that its metadata declare.

    Raises
    ------
    InputError
        If the file is damaged or too large.
    """
    import pyarrow as pa
    from pyarrow import parquet

    try:
        metadata = parquet.read_metadata(io.BytesIO(raw))
        limits.require_table(metadata.num_rows, metadata.num_columns, name)
        row_groups = (metadata.row_group(index) for index in range(metadata.num_row_groups))
        limits.require_unpacked(sum(group.total_byte_size for group in row_groups), name)

        schema = parquet.read_schema(io.BytesIO(raw))
        nested = _nested_fields(schema)
        flat = [column for column in schema.names if column not in nested]
        # Reading every column as a dictionary keeps a long text that is used in every row from being copied.
        table = parquet.ParquetFile(io.BytesIO(raw), read_dictionary=flat).read(flat if nested else None)
        factors = {field.name for field in schema if pa.types.is_dictionary(field.type)}
        columns = _range_index(schema, metadata.num_rows) + _columns(table, factors, binding=False)
    except InputError:
        raise
    except (pa.ArrowException, OSError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Write it again.") from None
    return TypedTable(name, columns + [Column(column, [NESTED] * metadata.num_rows) for column in nested])


def read_feather(raw: bytes, name: str) -> TypedTable:
    """Read a Feather file or an Arrow stream. Call this through `run_isolated`.

    These formats do not declare their unpacked size, so the size is checked after each batch of rows.
    """
    import pyarrow as pa
    from pyarrow import feather

    if raw.startswith(b"FEA1"):  # Version 1 is never compressed.
        whole = feather.read_table(pa.BufferReader(raw))
        schema = whole.schema
        batches = whole.to_batches()
    elif raw.startswith(b"ARROW1"):
        reader = pa.ipc.open_file(raw)
        schema = reader.schema
        batches = map(reader.get_batch, range(reader.num_record_batches))
    else:
        batches = pa.ipc.open_stream(raw)
        schema = batches.schema

    checked_batches = []
    n_rows = 0
    n_bytes = 0
    for batch in batches:
        n_rows += batch.num_rows
        n_bytes += batch.nbytes
        limits.require_table(n_rows, len(schema), name)
        limits.require_unpacked(n_bytes, name)
        batch.validate(full=True)
        checked_batches.append(batch)

    nested = _nested_fields(schema)
    table = pa.Table.from_batches(checked_batches, schema).drop_columns(nested)
    columns = _range_index(schema, n_rows) + _columns(table, factors=set(schema.names), binding=True)
    return TypedTable(name, columns + [Column(column, [NESTED] * n_rows) for column in nested])


def _nested_fields(schema: Any) -> list[str]:
    """Return the names of the columns of lists or records, which are never unpacked."""
    import pyarrow as pa

    return [field.name for field in schema if pa.types.is_nested(getattr(field.type, "storage_type", field.type))]


def _range_index(schema: Any, n_rows: int) -> list[Column]:
    """Rebuild a named index of evenly spaced integers, of which pandas stores only the start, stop and step."""
    columns = []
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if not isinstance(index, dict) or index.get("kind") != "range" or index.get("name") in (None, *schema.names):
            continue
        values = range(index["start"], index["stop"], index["step"])
        if len(values) == n_rows:  # Another program may have filtered the rows and kept the metadata.
            columns.append(Column(str(index["name"]), list(values)))
    return columns


def _period_frequencies(schema: Any) -> dict[str, str]:
    """Return the frequency of each column of pandas periods, which are stored as their ordinals."""
    frequencies = {}
    for column in (schema.pandas_metadata or {}).get("columns", []):
        if period := re.fullmatch(r"period\[(.*)\]", str(column.get("numpy_type"))):
            frequencies[column["field_name"]] = period[1]
    return frequencies


def _as_period(value: Any, frequency: str) -> pd.Period | None:
    if value is None or isinstance(value, pd.Period):
        return value
    return pd.Period(ordinal=value, freq=frequency)


def _columns(table: Any, factors: set[str], binding: bool) -> list[Column]:
    """Convert an Arrow table. A dictionary column that is among the `factors` keeps the order of its levels."""
    import pyarrow as pa

    frequencies = _period_frequencies(table.schema)
    columns = []
    for name, array in zip(table.column_names, table.unify_dictionaries().combine_chunks().columns, strict=True):
        coding = None
        if pa.types.is_dictionary(array.type) and array.num_chunks:
            levels = array.chunk(0).dictionary.to_pylist()
            values = [None if code is None else levels[code] for code in array.chunk(0).indices.to_pylist()]
            if name in factors:
                coding = Coding(labels=[label for label in map(as_text, levels) if label], binding=binding)
        else:
            values = array.to_pylist()

        if name in frequencies:
            values = [_as_period(value, frequencies[name]) for value in values]
        columns.append(Column(name, values, coding))
    return columns
