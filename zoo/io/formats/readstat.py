"""Calls of ReadStat, the C parser of Stata, SPSS and SAS files.

These functions run in a process of their own (see `isolation`), so this module imports little.
"""

import io
from typing import Any

from zoo.errors import InputError
from zoo.io import limits

_READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def _call_reader(file_format: str, raw: bytes, name: str, encoding: str | None, **options: Any) -> Any:
    import pyreadstat

    if encoding and file_format != "SPSS portable":
        options["encoding"] = encoding
    if file_format == "SPSS":
        options["user_missing"] = True

    reader = getattr(pyreadstat, _READERS[file_format])
    try:
        return reader(io.BytesIO(raw), output_format="dict", disable_datetime_conversion=True, **options)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeDecodeError) or "encoding" in str(error) or "character set" in str(error):
            expected = encoding or "in the encoding that it declares"
            raise InputError(f"{name} is damaged, or its text is not {expected}. Give another --encoding.") from None
        raise


def read_metadata(file_format: str, raw: bytes, name: str, encoding: str | None) -> Any:
    """Return a file's pyreadstat metadata, after checking the size that the metadata declare."""
    _, metadata = _call_reader(file_format, raw, name, encoding, metadataonly=True)
    limits.require_table(metadata.number_rows or 0, metadata.number_columns, name)
    return metadata


def read_columns(file_format: str, raw: bytes, name: str, encoding: str | None) -> tuple[dict[str, list], Any]:
    """Return a file's values by column, with dates left as numbers, and its pyreadstat metadata."""
    metadata = read_metadata(file_format, raw, name, encoding)
    options = {}
    if not metadata.number_rows:  # The file does not declare its length, so stop just beyond the limit.
        options["row_limit"] = min(limits.MOST_ROWS, limits.MOST_VALUES // max(metadata.number_columns, 1)) + 1

    columns, metadata = _call_reader(file_format, raw, name, encoding, **options)
    limits.require_table(max(map(len, columns.values()), default=0), len(columns), name)
    return columns, metadata


def read_catalog(raw: bytes, encoding: str | None) -> dict[str, dict[Any, str]]:
    """Return the value labels in a SAS catalog, by the name of their format."""
    import pyreadstat

    _, metadata = pyreadstat.read_sas7bcat(io.BytesIO(raw), encoding=encoding, output_format="dict")
    return metadata.value_labels
