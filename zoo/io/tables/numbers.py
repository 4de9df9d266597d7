"""Numbers as they are written around the world, respelled with a decimal point and no separators."""

import re
import unicodedata
from dataclasses import replace

from zoo.errors import listing
from zoo.io.reading import Reading
from zoo.io.tables.table import Table, name_key

_GROUPS = r"[1-9][0-9]{0,2}(?:%s[0-9]{3})+|[1-9][0-9]?(?:%s[0-9]{2})+%s[0-9]{3}"  # 1,234,567 or 12,34,567
_GRAMMARS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|{_GROUPS % (other, other, other)}|[1-9][0-9]{{0,2}}(?:[ '\u2019][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, other in ((".", ","), (",", r"\."))
}
_RESPELLINGS = {".": str.maketrans("", "", " '\u2019,"), ",": str.maketrans(",", ".", " '\u2019.")}
_RANGE = re.compile(r"[<>\u2264\u2265].*|[0-9]+ ?[-\u2013] ?[0-9]+")
_DIGIT, _MARK = re.compile(r"\d"), re.compile("[^0-9eE+-]")
_UNUSUAL = re.compile(r"[^0-9eE+.\n-]|\.[0-9]*\.")
_WIDE = re.compile("[\uff0b-\uff19]")  # not all that NFKC changes: a superscript is a footnote


def _plain(value: str) -> str:
    narrow = _WIDE.sub(lambda found: unicodedata.normalize("NFKC", found[0]), value)
    return re.sub("^[\u2212\u2013]", "-", narrow)


def _respelled(value: str, mark: str) -> str:
    return value.translate(_RESPELLINGS[mark])


def _readings(values: list[str]) -> dict[str, dict[str, str]] | None:
    """For each decimal mark, the values that it can read. None unless the column is mostly numbers."""
    present = [value for value in values if _DIGIT.search(value) and not _RANGE.fullmatch(value)]
    if not _MARK.search("".join(present)):
        return None
    percent = all(value.endswith("%") for value in present)
    plain = {v: own[:-1].rstrip() if percent else own for v in present if (own := v if v.isascii() else _plain(v))}
    found = {mark: {v: own for v, own in plain.items() if rule.fullmatch(own)} for mark, rule in _GRAMMARS.items()}
    return found if 2 * len(found["."] | found[","]) > len(present) else None


def _mark(own: set[str], others: set[str], either: list[str], points_usual: bool) -> str | None:
    """Other columns count only where they show the mark that is usual, since they may hold codes such as 1,2."""
    if own:
        return "." if own == {"."} else "," if others == {","} else None
    if not either or (points_usual and "," not in "".join(either) and others != {","}):
        return "."
    usual = "." if points_usual else ","
    return usual if others == {usual} else None


def normalise_numbers(
    table: Table, how: Reading, points_usual: bool, texts: set[str] | None, notes: list[str]
) -> Table:
    """The decimal mark is the user's, or the one that the table's values show. Where they show none, 1,234 is left
    in doubt, and so is 1.234 unless `points_usual`. Of a source with types, only the values in `texts` are read."""
    values = {name: [v for v in table.distinct(name) if texts is None or v in texts] for name in table.columns}
    for name, written in values.items() if points_usual and how.decimal != "," else ():
        if not _UNUSUAL.search("\n".join(written)):  # nothing to respell, and a few show the mark as well as all
            values[name] = written[:1000]
    numeric = [name for name in table.columns if name_key(name) not in how.labels]
    columns = {name: found for name in numeric if (found := _readings(values[name]))}
    shown = {
        name: {mark for mark, other in (".,", ",.") if found[mark].keys() - found[other].keys()}
        for name, found in columns.items()
    }
    marks = set().union(*shown.values())
    changed, doubts, examples = {}, dict(table.doubts), []
    for name, found in columns.items():
        either = sorted(v for v in found["."].keys() & found[","].keys() if "." in v or "," in v)
        mark = how.decimal or _mark(shown[name], marks, either, points_usual)
        if mark is None:
            value = (sorted(found[","].keys() - found["."].keys()) or either)[0]
            problem = "is not a number with a decimal point, as others in the file are"
            if value in either:
                problem = f"could be {_respelled(value, '.')} or {_respelled(value, ',')}"
            doubts[name] = value, f"{problem}. Say which mark is the decimal one: --decimal point, or --decimal comma."
        elif new := {v: own for v, plain in found[mark].items() if (own := _respelled(plain, mark)) != v}:
            changed[name] = table.respelled(name, new)
            examples.append(f"{name} ({max(new, key=len)} as {new[max(new, key=len)]})")
    if changed:
        notes.append(f"In {table.name}, read the numbers of {listing(examples, 6)}.")
    return replace(table.with_text(changed), doubts=doubts)
