"""Recognising a repeated command without interpreting its files, so that a run resumes whatever the reading rules."""

import hashlib
import json
import os
from pathlib import Path

from zoo.io.sources import expanded
from zoo.workflow.inputs.keywords import Settings

_FILE_SETTINGS = ("data", "join", "adjacency", "outlines")

# These formats keep part of their content in files that are not named on the command line.
_HAS_COMPANION_FILES = (".shp", ".dbf", ".shx")


def fingerprint(settings: Settings) -> str:
    """Digest the bytes of the input files and every setting that decides the posterior.

    Returns
    -------
    str
        A SHA-256 digest, or "" if the input is not all in plain files, or a setting is not plain text or numbers.
        Data frames, pipes and bundled examples have no fingerprint, and are compared by reading them again.
    """
    if settings.source.data is None:
        return ""

    given = settings.source.given()
    for name in _FILE_SETTINGS:
        if name in given:
            sources = expanded(given[name])
            if not all(_is_plain_file(source) for source in sources):
                return ""
            given[name] = [_describe_file(Path(source)) for source in sources]

    if _is_plain_file(given.get("adjacency_order")):
        given["adjacency_order"] = _describe_file(Path(given["adjacency_order"]))

    command = [settings.spec.name, given, settings.source.roles, settings.options, settings.prior, settings.robust]
    try:
        text = json.dumps(command, sort_keys=True)
    except TypeError:
        return ""
    return hashlib.sha256(text.encode()).hexdigest()


def _is_plain_file(source: object) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source)
    return os.path.isfile(path) and os.access(path, os.R_OK) and path.suffix.lower() not in _HAS_COMPANION_FILES


def _describe_file(path: Path) -> list[str]:
    with path.open("rb") as file:
        return [path.name, hashlib.file_digest(file, "sha256").hexdigest()]
