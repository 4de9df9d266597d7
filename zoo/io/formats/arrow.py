"""Parquet and Feather files."""

import io
import re
from typing import Any

import pandas as pd

from zoo.errors import InputError
from zoo.io import limits
from zoo.io.formats.typed import Column, Typed
from zoo.io.tables.coding import Coding
from zoo.io.tables.table import NESTED, as_text


def read_parquet(raw: bytes, name: str) -> Typed:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        about = parquet.read_metadata(io.BytesIO(raw))
        limits.require_table(about.num_rows, about.num_columns, name)
        limits.require_unpacked(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)), name)
        fields = parquet.read_schema(io.BytesIO(raw))
        nested = _nested(fields)
        plain = [column for column in fields.names if column not in nested]
        # A long text that is stored once and used in every row must also be unpacked once.
        found = parquet.ParquetFile(io.BytesIO(raw), read_dictionary=plain).read(plain if nested else None)
        columns = _columns(found, {own.name for own in fields if pa.types.is_dictionary(own.type)}, binding=False)
    except InputError:
        raise
    except (pa.ArrowException, OSError, KeyError, OverflowError, ValueError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Write it again.") from None
    return Typed(name, columns + [Column(own, [NESTED] * about.num_rows) for own in nested])  # never unpacked


def read_feather(raw: bytes, name: str) -> Typed:
    """Feather does not say how large it is unpacked, so it is measured batch by batch. Run this `isolated`."""
    import pyarrow as pa
    from pyarrow import feather

    if raw.startswith(b"FEA1"):  # never compressed
        whole = feather.read_table(pa.BufferReader(raw))
        schema, batches = whole.schema, whole.to_batches()
    elif raw.startswith(b"ARROW1"):
        reader = pa.ipc.open_file(raw)
        schema, batches = reader.schema, map(reader.get_batch, range(reader.num_record_batches))
    else:
        batches = pa.ipc.open_stream(raw)
        schema = batches.schema
    kept, rows, size = [], 0, 0
    for batch in batches:
        rows, size = rows + batch.num_rows, size + batch.nbytes
        limits.require_table(rows, len(schema), name)
        limits.require_unpacked(size, name)
        batch.validate(full=True)
        kept.append(batch)
    nested = _nested(schema)
    found = pa.Table.from_batches(kept, schema).drop_columns(nested)
    columns = _columns(found, set(schema.names), binding=True)
    return Typed(name, columns + [Column(own, [NESTED] * rows) for own in nested])


def _nested(schema: Any) -> list[str]:
    import pyarrow as pa

    return [own.name for own in schema if pa.types.is_nested(getattr(own.type, "storage_type", own.type))]


def _columns(table: Any, factors: set[str], binding: bool) -> list[Column]:
    """A column that has a dictionary, and is among `factors`, keeps its order."""
    import pyarrow as pa

    periods = {  # stored as their ordinals
        own["field_name"]: kind[1]
        for own in (table.schema.pandas_metadata or {}).get("columns", [])
        if (kind := re.fullmatch(r"period\[(.*)\]", str(own.get("numpy_type"))))
    }
    columns = []
    for name, column in zip(table.column_names, table.unify_dictionaries().combine_chunks().columns, strict=True):
        coding = None
        if pa.types.is_dictionary(column.type) and column.num_chunks:
            words = [*column.chunk(0).dictionary.to_pylist(), None]
            values = [words[-1 if k is None else k] for k in column.chunk(0).indices.to_pylist()]
            coding = Coding(list(filter(None, map(as_text, words))), binding=binding) if name in factors else None
        else:
            values = column.to_pylist()
        if name in periods:
            ordinals = (value.ordinal if isinstance(value, pd.Period) else value for value in values)
            values = [None if own is None else pd.Period(ordinal=own, freq=periods[name]) for own in ordinals]
        columns.append(Column(name, values, coding))
    return columns
