"""The folder of each value of `--by`: legible, and safe and distinct on any file system."""

import re
import unicodedata
from collections import Counter

NAMING = 2  # which rule a folder's `by.json` says that it was named by
_WORDS = {"<": "lt", ">": "gt", "≤": "le", "≥": "ge", "=": "eq", "+": "plus", ".": "dot", "/": "slash", " ": ""}
_DEVICES = r"con|prn|aux|nul|(com|lpt)[0-9¹²³]"  # no folder on Windows


def folder_names(values: list[str], naming: int = NAMING) -> dict[str, str]:
    if naming == 1:
        return _distinct({value: re.sub(r"[^\w-]+", "_", value)[:60] for value in values}, naming)
    plain = {value: _stem(value, spelled=False) for value in values}
    uses = Counter(map(_key, plain.values()))
    unclear = {value for value, stem in plain.items() if uses[_key(stem)] > 1 or not stem.strip("_-")}
    return _distinct({value: _stem(value, spelled=value in unclear) for value in values}, naming)


def _key(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _stem(value: str, spelled: bool) -> str:
    """Letters of any script stay, with their marks. Other signs are left out, or `spelled` as words."""
    parts = []
    for sign in unicodedata.normalize("NFC", value):
        if sign in "_-" or unicodedata.category(sign)[0] in "LMN":
            parts.append(sign)
        else:
            parts.append(f" {_WORDS.get(sign, unicodedata.name(sign, '').lower())} " if spelled else " ")
    stem = re.sub(" +", "_", "".join(parts).strip() if spelled else "".join(parts)) or "blank"
    if len(stem) > 60:
        stem = f"{stem[:35]}--{stem[-23:]}" if spelled else stem[:60]  # long names often differ at the end
    return f"{stem}_" if re.fullmatch(_DEVICES, stem, re.IGNORECASE) else stem


def _distinct(stems: dict[str, str], naming: int) -> dict[str, str]:
    names, taken, key = dict[str, str](), set[str](), str.casefold if naming == 1 else _key
    for value, stem in stems.items():
        name = stem
        while key(name) in taken:
            name = f"{stem}-{len(names) + 1}" if name == stem else f"{name}_"
        names[value] = name
        taken.add(key(name))
    return names
