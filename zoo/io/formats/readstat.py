"""What ReadStat finds in a file of Stata, SPSS or SAS. This runs in a process of its own, and so imports little."""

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


def parsed(
    kind: str, raw: bytes, name: str, encoding: str | None, rows: bool = True
) -> tuple[dict[str, list], Any, bool]:
    """The columns, their metadata, and whether the text had to be taken for cp1252."""
    import pyreadstat

    def read(encoding: str | None) -> tuple[dict[str, list], Any]:
        options: dict[str, Any] = {"output_format": "dict", "disable_datetime_conversion": True}
        options |= {"encoding": encoding} if encoding and kind != "SPSS portable" else {}
        options |= {"user_missing": True} if kind == "SPSS" else {}
        reader = getattr(pyreadstat, _READERS[kind])
        about = reader(io.BytesIO(raw), metadataonly=True, **options)[1]
        limits.require_table(about.number_rows or 0, about.number_columns, name)
        if not rows:
            return {}, about
        most = min(limits.MOST_ROWS, limits.MOST_VALUES // max(about.number_columns, 1))
        options |= {} if about.number_rows else {"row_limit": most + 1}  # some files do not say how many they have
        columns, about = reader(io.BytesIO(raw), **options)
        limits.require_table(max(map(len, columns.values()), default=0), len(columns), name)
        return columns, about

    try:
        return *read(encoding), False
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if not isinstance(error, UnicodeDecodeError) and not any(
            w in str(error) for w in ("encoding", "character set")
        ):
            raise
        if encoding:
            raise InputError(f"{name} is damaged, or its text is not {encoding}. Give another --encoding.") from None
        return *read("cp1252"), True


def catalog(raw: bytes, encoding: str | None) -> dict[str, dict[Any, str]]:
    """The value labels of a SAS catalog, by format."""
    import pyreadstat

    return pyreadstat.read_sas7bcat(io.BytesIO(raw), encoding=encoding, output_format="dict")[1].value_labels
