"""Choose among the parts of a file: a workbook's sheets, an archive's members, or a workspace's data frames.

In every function, `name` is what messages call the file, and `noun` is what they call one of its parts.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from zoo.errors import InputError, listing, suggestion
from zoo.io.reading import Reading


def requested(parts: Sequence[str], name: str, noun: str, reading: Reading) -> list[str]:
    """Return the parts that `--sheet` names. A joined file need not have them, since the flag may be for `--data`."""
    available = {part.casefold() for part in parts}
    for sheet in reading.sheets:
        if sheet.casefold() not in available and not reading.joined:
            raise InputError(f"{name} has no {noun} '{sheet}'. {suggestion(sheet, parts)}")

    wanted = {sheet.casefold() for sheet in reading.sheets}
    return [part for part in parts if part.casefold() in wanted]


def highest_scoring(scores: Mapping[str, Any], name: str, noun: str) -> str:
    """Return the part with the highest score. A tie is an `InputError` that asks for `--sheet`."""
    highest = max(scores.values())
    best = [part for part, score in scores.items() if score == highest]
    if len(best) > 1:
        raise InputError(
            f"{name} has tables in the {noun}s {listing(best)}. Choose with --sheet, or repeat --sheet to stack "
            "several."
        )
    return best[0]


def note_choice(chosen: Sequence[str], parts: Sequence[str], noun: str, notes: list[str]) -> None:
    """Add a note that names the parts which are not read, if there are any."""
    if others := [part for part in parts if part not in chosen]:
        notes.append(f"Read the {noun} {listing(chosen)}, and not {listing(others)}. To read another, give --sheet.")


def titles(chosen: Sequence[str], name: str, noun: str) -> dict[str, str]:
    """Return what messages call each chosen part."""
    if len(chosen) == 1:
        return {chosen[0]: name}
    return {part: f"{name}, {noun} {part}" for part in chosen}


def choose(headers: dict[str, list[str]], name: str, noun: str, reading: Reading, notes: list[str]) -> dict[str, str]:
    """Return the titles of the parts that `--sheet` names, or else of the part with the most expected columns."""
    parts = list(headers)
    chosen = requested(parts, name, noun, reading) if len(parts) > 1 else parts
    if not chosen:
        scores = {part: reading.matches(header) for part, header in headers.items()}
        chosen = [highest_scoring(scores, name, noun)]
    note_choice(chosen, parts, noun, notes)
    return titles(chosen, name, noun)
