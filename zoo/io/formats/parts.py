"""Choosing among the tables of one file: a workbook's sheets, an archive's files, or a workspace's data frames."""

from collections.abc import Callable, Sequence

from zoo.errors import InputError, listing, suggestion
from zoo.io.reading import Reading


def asked_for(parts: Sequence[str], name: str, word: str, how: Reading) -> list[str]:
    """Those that `--sheet` names. It may be meant for --data alone, so a joined file need not have them."""
    asked = [own for own in parts if own.casefold() in map(str.casefold, how.sheets)]
    absent = [own for own in how.sheets if own.casefold() not in map(str.casefold, asked)]
    if absent and not how.joined:
        raise InputError(f"{name} has no {word} '{absent[0]}'. {suggestion(absent[0], parts)}")
    return asked


def likeliest(parts: Sequence[str], score: Callable[[str], int], name: str, word: str) -> list[str]:
    scores = {part: score(part) for part in parts}
    if len(best := [part for part in parts if scores[part] == max(scores.values())]) > 1:
        raise InputError(f"{name} has tables in the {word}s {listing(best)}. Choose with --sheet, or repeat it.")
    return best


def titled(chosen: Sequence[str], parts: Sequence[str], name: str, word: str, notes: list[str]) -> dict[str, str]:
    """What to call each chosen part. A note names the others."""
    if others := [part for part in parts if part not in chosen]:
        notes.append(f"Read the {word} {listing(chosen)}, and not {listing(others)}. --sheet chooses.")
    return {part: f"{name}, {word} {part}" if len(chosen) > 1 else name for part in chosen}


def choose(headers: dict[str, list[str]], name: str, word: str, how: Reading, notes: list[str]) -> dict[str, str]:
    """The parts that were asked for, or else the one whose columns suit the model, with what to call each."""
    parts = list(headers)
    asked = asked_for(parts, name, word, how) if len(parts) > 1 else parts
    chosen = asked or likeliest(parts, lambda part: how.matches(headers[part]), name, word)
    return titled(chosen, parts, name, word, notes)
