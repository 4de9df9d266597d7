"""Read polygons with their properties from GeoJSON, shapefiles, GeoPackages and GeoDataFrames."""

import io
import struct
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from zoo.errors import InputError
from zoo.io import limits
from zoo.io.formats.encodings import LABEL_ENCODINGS, detect_encoding
from zoo.io.formats.files import read_bytes
from zoo.io.tables.spelling import as_text

# From the ESRI Shapefile Technical Description, and the header of a dBASE file.
SHAPEFILE_HEADER_BYTES = 100
INDEX_RECORD_BYTES = 8
DBF_HEADER = struct.Struct("<4xIHH17xB2x")  # The number of rows, their offset and width, and the code page.
UNDECLARED_CODE_PAGES = (0, 0x57)  # None at all, and "the current ANSI code page".

_SHAPEFILE_SIGNATURE = b"\x00\x00\x27\x0a"
_GEOPACKAGE_SIGNATURE = b"SQLite format 3\x00"
_ZIP_SIGNATURE = b"PK\x03\x04"
_REQUIRED_PARTS = (".shp", ".shx", ".dbf")
_SHAPEFILE_PARTS = (*_REQUIRED_PARTS, ".prj", ".cpg")


class Layer(NamedTuple):
    """A set of features.

    Attributes
    ----------
    name : str
        What messages call the layer.
    properties : dict
        For each property, the value of each feature as text.
    geometries : list
        The geometry of each feature, as GeoJSON or Shapely has it.
    crs : object or None
        The coordinate reference system, in any form that PROJ reads.
    has_feature_ids : bool
        Whether the property `id` is the id of the features themselves, which is often just the number of the row.
    """

    name: str
    properties: dict[str, list[str]]
    geometries: list[Any]
    crs: Any = None
    has_feature_ids: bool = False


def geojson_layer(document: Mapping[str, Any], name: str, crs: Any = None) -> Layer:
    """Convert a GeoJSON FeatureCollection, or raise an `InputError` if the document is anything else."""
    try:
        if document.get("type") != "FeatureCollection" or not document["features"]:
            raise ValueError(f"it must be a FeatureCollection with features, not a {document.get('type')}")

        features = document["features"]
        records = [dict(feature.get("properties") or {}) for feature in features]
        keys = dict.fromkeys(key for record in records for key in record)
        properties = {key: [as_text(record.get(key)) for record in records] for key in keys}
        properties.setdefault("id", [as_text(feature.get("id")) for feature in features])
        return Layer(
            name=name,
            properties=properties,
            geometries=[feature["geometry"] for feature in features],
            crs=crs or _declared_crs(document),
            has_feature_ids="id" not in keys,
        )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{name} cannot be read as GeoJSON: {error}.") from None


def _declared_crs(document: Mapping[str, Any]) -> str | None:
    """Return the name of the coordinate reference system, which GeoJSON from before RFC 7946 may have."""
    crs = document.get("crs") or {}
    return crs.get("properties", {}).get("name")


def read_layers(path: Path, raw: bytes, encoding: str | None, notes: list[str]) -> list[Layer]:
    """Return the layers of a shapefile, a GeoPackage or a zip of them. Any other kind of file has none.

    Raises
    ------
    InputError
        If the file is of one of these kinds, but is damaged or incomplete.
    """
    suffix = path.suffix.casefold()
    if raw.startswith(_GEOPACKAGE_SIGNATURE) or suffix == ".gpkg":
        return _read_geopackage(raw, path.name)
    if raw.startswith(_ZIP_SIGNATURE) or suffix == ".zip":
        return _read_zip(raw, path.name, encoding, notes)
    if suffix in _SHAPEFILE_PARTS:
        return [_read_shapefile(_sibling_parts(path), path.name, encoding, notes)]
    if raw.startswith(_SHAPEFILE_SIGNATURE):
        return [_read_shapefile(_sibling_parts(path) | {".shp": raw}, path.name, encoding, notes)]
    return []


def _damaged(name: str, cause: object) -> InputError:
    return InputError(f"{name} is damaged: {str(cause).rstrip('.')}. Copy or export it again.")


def _sibling_parts(path: Path) -> dict[str, bytes]:
    """Read the parts of a shapefile by suffix, which may be in capitals."""
    parts = {}
    for suffix in _SHAPEFILE_PARTS:
        for sibling in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
            if suffix not in parts and sibling.is_file():
                parts[suffix] = read_bytes(sibling)
    return parts


def _read_zip(raw: bytes, name: str, encoding: str | None, notes: list[str]) -> list[Layer]:
    parts_by_stem: dict[PurePosixPath, dict[str, bytes]] = {}
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return []
            members = {PurePosixPath(member.filename): member for member in archive.infolist() if _is_map_part(member)}
            limits.require_unpacked(sum(member.file_size for member in members.values()), name)
            for path, member in members.items():
                parts_by_stem.setdefault(path.with_suffix(""), {})[path.suffix.casefold()] = archive.read(member)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, UnicodeError) as error:
        raise _damaged(name, error) from None

    layers: list[Layer] = []
    for stem, parts in parts_by_stem.items():
        if ".gpkg" in parts:
            layers += _read_geopackage(parts[".gpkg"], f"{stem}.gpkg in {name}")
        if ".shp" in parts:
            layers.append(_read_shapefile(parts, f"{stem}.shp in {name}", encoding, notes))
    if not layers:
        raise InputError(f"{name} is a zip file with no shapefile or GeoPackage in it. Unpack it, and give one file.")
    return layers


def _is_map_part(member: zipfile.ZipInfo) -> bool:
    """Return whether a member is a GeoPackage or part of a shapefile, and not the metadata that macOS adds."""
    return member.filename.casefold().endswith((*_SHAPEFILE_PARTS, ".gpkg")) and "__MACOSX" not in member.filename


def _read_shapefile(parts: dict[str, bytes], name: str, encoding: str | None, notes: list[str]) -> Layer:
    if lacking := [suffix for suffix in _REQUIRED_PARTS if suffix not in parts]:
        raise InputError(
            f"{name} is part of a shapefile whose {' and '.join(lacking)} cannot be found. Keep its .shp, .shx and "
            ".dbf together, under one name."
        )

    # GDAL would read what is left of a file that was cut short, and take the rest for empty shapes.
    for suffix in (".shp", ".shx"):
        content = parts[suffix]
        declared_bytes = 2 * int.from_bytes(content[24:28])  # The header counts 16-bit words.
        if not content.startswith(_SHAPEFILE_SIGNATURE) or len(content) < max(SHAPEFILE_HEADER_BYTES, declared_bytes):
            raise _damaged(name, f"its {suffix} is cut short, or is another kind of file")

    n_shapes = (len(parts[".shx"]) - SHAPEFILE_HEADER_BYTES) // INDEX_RECORD_BYTES
    n_rows, offset, row_bytes, code_page = DBF_HEADER.unpack_from(parts[".dbf"].ljust(DBF_HEADER.size, b"\0"))
    rows = parts[".dbf"][offset : offset + n_rows * row_bytes]
    if n_rows != n_shapes or len(rows) < n_rows * row_bytes:
        raise _damaged(name, "its .dbf does not have a row for each shape")

    if encoding is None and ".cpg" not in parts and code_page in UNDECLARED_CODE_PAGES:
        without_padding = b" ".join(rows.replace(b"\0", b" ").split())
        detected = detect_encoding(without_padding, name, LABEL_ENCODINGS, notes)
        encoding = detected.replace("_", "-")  # As iconv spells it.

    for_gdal = {suffix: parts[suffix] for suffix in (*_REQUIRED_PARTS, ".cpg") if suffix in parts}
    [layer] = _read_with_gdal(for_gdal, name, encoding)
    # GDAL ignores a projection that it cannot read, whereas PROJ reports it.
    return layer._replace(crs=parts.get(".prj", b"").decode("utf-8-sig", "replace").strip() or None)


def _read_geopackage(raw: bytes, name: str) -> list[Layer]:
    if not raw.startswith(_GEOPACKAGE_SIGNATURE):
        raise _damaged(name, "it does not begin as a GeoPackage does")
    layers = _read_with_gdal({".gpkg": raw}, name, encoding=None)
    if not layers:
        raise InputError(f"{name} has no layer of shapes. Give a file of the areas' polygons.")
    return layers


def _read_with_gdal(parts: dict[str, bytes], name: str, encoding: str | None) -> list[Layer]:
    """Read a copy under a plain name, because GDAL takes some names for addresses and writes beside a database."""
    import pyogrio  # This is slow to import.
    import shapely

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for suffix, content in parts.items():
            Path(folder, f"layer{suffix}").write_bytes(content)
        path = Path(folder, "layer.shp" if ".shp" in parts else "layer.gpkg")

        try:
            listed = pyogrio.list_layers(path)
            spatial = [layer for layer, geometry_type in listed if geometry_type or ".shp" in parts]
            titles = {layer: f"the layer {layer} of {name}" if len(spatial) > 1 else name for layer in spatial}
            return [_read_layer(path, layer, title, encoding) for layer, title in titles.items()]
        except UnicodeError:
            raise InputError(f"The text in {name} is not in the expected encoding. Give --encoding.") from None
        except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
            cause = str(error).replace(str(path), name).partition("; It might help")[0]
            raise _damaged(name, cause) from None


def _read_layer(path: Path, layer: str, title: str, encoding: str | None) -> Layer:
    import pyogrio
    import shapely

    metadata, row_ids, wkb, columns = pyogrio.raw.read(
        path, layer=layer, encoding=encoding, force_2d=True, return_fids=True
    )
    properties = {
        field: [as_text(value) for value in column.tolist()]
        for field, column in zip(metadata["fields"], columns, strict=True)
    }
    # A GeoPackage's primary key is not among its fields, but may hold the ids unless it has the default name.
    primary_key = pyogrio.read_info(path, layer=layer)["fid_column"]
    if primary_key and primary_key.casefold() != "fid":
        properties[primary_key] = list(map(str, row_ids))

    geometries = [] if wkb is None else list(shapely.from_wkb(wkb, on_invalid="fix"))
    return Layer(name=title, properties=properties, geometries=geometries, crs=metadata["crs"])
