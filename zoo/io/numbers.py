"""Numbers as they are written around the world, respelled with a decimal point and no separators."""

import re
import unicodedata
from dataclasses import replace

from zoo.errors import listing
from zoo.io.table import MISSING, Table

_GROUPS = r"[1-9][0-9]{0,2}(?:%s[0-9]{3})+|[1-9][0-9]?(?:%s[0-9]{2})+%s[0-9]{3}"  # 1,234,567 or 12,34,567
_GRAMMARS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|{_GROUPS % (other, other, other)}|[1-9][0-9]{{0,2}}(?:[ '\u2019][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, other in ((".", ","), (",", r"\."))
}


def _plain(value: str) -> str:
    return value if value.isascii() else re.sub("^[\u2212\u2013]", "-", _WIDE.sub(_narrow, value))


_WIDE = re.compile("[\uff0b-\uff19\u00a0\u2009\u202f]")  # not all that NFKC changes: a superscript is a footnote


def _narrow(found: re.Match[str]) -> str:
    return unicodedata.normalize("NFKC", found[0])


def _respelled(value: str, mark: str) -> str:
    return re.sub(rf"[ '\u2019{',' if mark == '.' else '.'}]", "", value).replace(",", ".")


def _readings(values: list[str]) -> dict[str, dict[str, str]] | None:
    """For each decimal mark, the values that it can read. None unless the column is mostly numbers."""
    present = [value for value in values if value.casefold() not in MISSING and re.search(r"\d", value)]
    if not any(re.search(r"[^0-9eE+-]", value) for value in present):
        return None
    found = {mark: {v: _plain(v) for v in present if own.fullmatch(_plain(v))} for mark, own in _GRAMMARS.items()}
    return found if 2 * len(found["."] | found[","]) > len(present) else None


def normalise_numbers(table: Table, decimal: str | None, usual: str | None, typed: bool, notes: list[str]) -> Table:
    """The decimal mark is `decimal`, or the one that the table's values show. Where they show none, 1.234 has a
    point if that is `usual` in this kind of file, and 1,234 is left in doubt. In a `typed` source it always has."""
    columns = {name: found for name in table.columns if (found := _readings(table.distinct(name)))}
    shown = {
        name: {mark for mark, other in (".,", ",.") if found[mark].keys() - found[other].keys()}
        for name, found in columns.items()
    }
    marks = set().union(*shown.values())
    changed, doubts, examples = {}, dict(table.doubts), []
    for name, found in columns.items():
        either = [v for v in found["."].keys() & found[","].keys() if re.search("[.,]", found["."][v])]
        either = sorted(v for v in either if not (typed and "." in v))
        mark = decimal or next(iter(marks), None) if decimal or len(marks) < 2 else None
        mark = mark or ("." if shown[name] == {"."} else None)
        if typed and not decimal and shown[name] != {"."} and any("," in v for v in found["."] | found[","]):
            mark = "," if shown[name] == {","} and len(found[","]) > len(found["."]) + 1 else mark
        if mark is None and "," not in shown[name] and (not either or (usual and not any("," in v for v in either))):
            mark = "."
        if mark is None:
            value = (either or sorted(found[","].keys() - found["."].keys()))[0]
            meanings = f"could be {_respelled(value, '.')} or {_respelled(value, ',')}"
            problem = meanings if either else "is not a number with a decimal point, as others in the file are"
            doubts[name] = value, f"{problem}. Say which mark is the decimal one: --decimal point, or --decimal comma."
            continue
        new = {
            v: _respelled(own, mark)
            for v, own in found[mark].items()
            if not (typed and v in found["."] and "." in v and "," not in v)
        }
        if new := {value: own for value, own in new.items() if own != value}:
            changed[name] = table.respelled(name, new)
            examples.append(f"{name} ({max(new, key=len)} as {new[max(new, key=len)]})")
    if changed:
        notes.append(f"In {table.name}, read the numbers of {listing(examples, 6)}.")
    return replace(table.with_text(changed), doubts=doubts)
