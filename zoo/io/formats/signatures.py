"""Recognise the format of a file by its first bytes (its magic number), whatever the file is called."""

import re

from zoo.errors import InputError

SIGNATURE_BYTES = 600  # The signature of an SPSS portable file comes after up to 520 bytes.
LONGEST_DETAIL = 200  # Characters of a parser's own message that are quoted to the user.

_SAS = rb"\0{12}\xc2\xea\x81%b\xb3\x14\x11\xcf\xbd\x92\x08\x00"
_SUPPORTED = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "xz": rb"\xfd7zXZ\0",
    "zip": rb"PK\x03\x04|PK\x05\x06",
    "xls": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1",
    "Feather": rb"ARROW1|FEA1|\xff\xff\xff\xff..\0\0",
    "Stata": rb"<stata_dta>|[\x68\x69\x6c\x6e-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb".{200,520}S\s*P\s*S\s*S\s*P\s*O\s*R\s*T",
    "SAS": _SAS % b"\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB(RARY|V8  ) HEADER",
    "R": rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n[0-9]{6}\r?\n",
}

_SAVE = "Save the table as CSV."
# For each signature, what to call the format and what the user can do instead.
_UNSUPPORTED = {
    rb"%PDF": ("a PDF", "Give the table as CSV or .xlsx."),
    rb"\0\0\x27\x0a": ("a shapefile", "Give a shapefile to --adjacency or --outlines."),
    rb"SQLite format 3\0": (
        "an SQLite database or a GeoPackage",
        f"{_SAVE} If the file holds polygons, give it to --adjacency.",
    ),
    rb".{8}DUCK.\0": ("a DuckDB database", _SAVE),
    rb"\0\x01\0\0Standard (Jet|ACE) DB": ("an Access database", _SAVE),
    rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f]...\0": ("a dBase file", _SAVE),
    rb"MATLAB [57]\.": ("a MATLAB file", _SAVE),
    rb"\x89HDF|CDF[\x01\x02\x05]": ("an HDF5 or netCDF file", _SAVE),
    rb"\x93NUMPY": ("a NumPy array", _SAVE),
    rb"\x80[\x02-\x05]": ("a Python pickle", "Opening a pickle can run code. Save the table as Parquet or CSV."),
    rb"Obj\x01": ("an Avro file", _SAVE),
    rb"ORC[\0-\x08\x0a\x11].{0,20}\0": ("an ORC file", _SAVE),
    _SAS % b"\x63": ("a SAS catalog of formats", "Give the .sas7bdat, and keep the catalog beside it."),
    rb"(\*\*COMPRESSED\*\* ){2}|LIB CONTROL ": ("a SAS CPORT file", "Save it as .sas7bdat, or with the XPORT engine."),
    rb".{8}ENCRYPTEDSAV": ("an SPSS file with a password", "Save it without a password."),
    rb"\x09[\0\x02\x04][\x04\x06]\0": ("a workbook of Excel 4 or earlier", "Save it as .xlsx or CSV."),
    rb"7z\xbc\xaf\x27\x1c": ("a 7-Zip archive", "Unpack it first."),
    rb"Rar!\x1a\x07": ("a RAR archive", "Unpack it first."),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", "Unpack it first."),
    rb"\x04\x22\x4d\x18": ("compressed with LZ4", "Unpack it first."),
    rb".{257}ustar(\0|  \0)": ("a tar archive", "Unpack it first."),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": ("a picture", "Give the table as CSV or .xlsx."),
    rb"\{\\rtf": ("an RTF document", _SAVE),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the file that it stands for, with git lfs pull."),
}


def _starts_with(raw: bytes, signature: bytes) -> bool:
    return re.match(signature, raw[:SIGNATURE_BYTES], re.DOTALL) is not None


def binary_format(raw: bytes) -> str | None:
    """Return the name of the supported binary format that a file has, or None if the file has none."""
    for file_format, signature in _SUPPORTED.items():
        if _starts_with(raw, signature):
            return file_format
    return None


def require_text(raw: bytes, name: str) -> None:
    """Raise an `InputError` that names the format if the file is in a known binary format."""
    for signature, (description, remedy) in _UNSUPPORTED.items():
        if _starts_with(raw, signature):
            raise unsupported(name, description, remedy)

    if file_format := binary_format(raw):
        raise InputError(f"{name} is in {file_format} format, and text is needed here. Unpack it, or save it as CSV.")


def unsupported(name: str, description: str, remedy: str = _SAVE) -> InputError:
    """Return the error for a file that is recognised but holds no table that can be read."""
    return InputError(f"{name} is {description}, which zoo does not read as a table. {remedy}")


def damaged(name: str, description: str, cause: object) -> InputError:
    """Return the error for a file on which its parser failed, quoting the `cause`."""
    detail = " ".join(str(cause).split())[:LONGEST_DETAIL].rstrip(".") or "it ends early or is garbled"
    return InputError(f"{name} is a damaged {description} ({detail}). Download or save it again.")
