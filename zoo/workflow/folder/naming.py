"""The folder of each value of `--by`: legible, and safe and distinct on any file system."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable

# The present rule. A folder's `by.json` says which rule named its subfolders.
NAMING = 2

# Names are cut to this length, which leaves room within Windows' limit on a path.
_LONGEST = 60

# Long names often differ only at the end, so a name that must be told apart keeps its head and its tail.
_HEAD = 35
_TAIL = 23

_SIGNS = {"<": "lt", ">": "gt", "≤": "le", "≥": "ge", "=": "eq", "+": "plus", ".": "dot", "/": "slash", " ": ""}
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]", re.IGNORECASE)


def folder_names(values: list[str], naming: int = NAMING) -> dict[str, str]:
    """Name each value's folder, by the present rule or by the first. Names that still clash are numbered in order."""
    if naming == 1:
        stems = {value: re.sub(r"[^\w-]+", "_", value)[:_LONGEST] for value in values}
        return _numbered_apart(stems, str.casefold)

    stems = {value: _stem(value, spell_signs=False) for value in values}
    uses = Counter(_file_system_key(stem) for stem in stems.values())
    for value, stem in stems.items():
        if uses[_file_system_key(stem)] > 1 or not stem.strip("_-"):
            stems[value] = _stem(value, spell_signs=True)
    return _numbered_apart(stems, _file_system_key)


def _file_system_key(name: str) -> str:
    """Some file systems do not tell cases apart, or the ways of composing an accented letter."""
    return unicodedata.normalize("NFC", name).casefold()


def _stem(value: str, spell_signs: bool) -> str:
    """Keep the letters, marks and digits of any script. Other signs are left out, or spelled as words."""
    text = ""
    for character in unicodedata.normalize("NFC", value):
        if character in "_-" or unicodedata.category(character).startswith(("L", "M", "N")):
            text += character
        elif spell_signs:
            text += f" {_SIGNS.get(character, unicodedata.name(character, '').lower())} "
        else:
            text += " "

    if spell_signs:
        text = text.strip()
    stem = re.sub(" +", "_", text) or "blank"

    if len(stem) > _LONGEST:
        stem = f"{stem[:_HEAD]}--{stem[-_TAIL:]}" if spell_signs else stem[:_LONGEST]
    return f"{stem}_" if _WINDOWS_DEVICES.fullmatch(stem) else stem


def _numbered_apart(stems: dict[str, str], key: Callable[[str], str]) -> dict[str, str]:
    names = {}
    taken = set()
    for number, (value, stem) in enumerate(stems.items(), start=1):
        name = f"{stem}-{number}" if key(stem) in taken else stem
        while key(name) in taken:
            name += "_"
        names[value] = name
        taken.add(key(name))
    return names
