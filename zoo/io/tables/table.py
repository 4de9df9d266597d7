"""A table of text that remembers where each value came from.

Values stay text until a role says what they are, so an id is never read as a number, and a file and a
DataFrame with the same content give the same fit.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing, suggestion
from zoo.io import limits
from zoo.io.tables.coding import Coding

MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", ".", "n.a.", "<na>", "\\n"})
# Among labels these may mean something, but not among numbers.
NO_NUMBER = MISSING | {"-", "--", "\u2013", "\u2014", "..", "...", "\u2026", "?", ":", "missing", "unknown", "nd"}
NO_NUMBER |= {"#div/0!", "#value!", "#null!", "#num!", "#ref!", "#name?"}
NESTED = "<list or record>"  # stands for a cell that holds several values
TOTAL = r"(grand |sub)?totals?:?"
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
COUNTY_COLUMN = re.compile(r"fips|geo[ _]?id|county[ _]?id", re.IGNORECASE)


@dataclass(frozen=True)
class Published:
    """What a publisher's layout says of its table."""

    publisher: str
    roles: Mapping[str, str]  # the column for each role that the user does not name, or "" for none
    strata: tuple[str, ...] = ()  # the other columns that tell rows apart
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    """`frame` holds stripped text. `origins[column][row]` reads like 'cases.csv, line 12'. A column in
    `doubts` has a value that could be read in two ways, with what to say if the column is used."""

    name: str
    frame: pd.DataFrame
    origins: dict[str, np.ndarray]
    doubts: dict[str, tuple[str, str]] = field(default_factory=dict)
    in_hours: bool = False  # as it was read: its times were durations, or had a unit in their heading
    footer: tuple[str, ...] = ()  # the lines in which CDC WONDER describes its query
    published: Published | None = None
    codings: dict[str, Coding] = field(default_factory=dict)

    @classmethod
    def of_text(cls, name: str, frame: pd.DataFrame, places: Sequence[str]) -> "Table":
        origins = np.array([f"{name}, {place}" for place in places], dtype=object)
        return cls(name, frame.reset_index(drop=True), dict.fromkeys(frame.columns, origins))

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, name: str = "the DataFrame") -> "Table":
        """A user's DataFrame. Named index levels count as columns."""
        limits.require_table(len(frame), len(frame.columns), name)
        places = [f"row {label}" for label in frame.index]
        levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
        frame = frame.reset_index(level=levels) if levels else frame
        columns = [" ".join(as_text(column).split()) for column in frame.columns]
        require_distinct(columns, name)
        if frame.empty:
            raise InputError(f"There are no rows in {name}.")
        text = {column: [as_text(v) for v in frame.iloc[:, j].tolist()] for j, column in enumerate(columns)}
        return cls.of_text(name, pd.DataFrame(text, dtype=object), places)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    def find(self, column: str) -> str | None:
        """The table's own spelling of a column's name, whatever its letter case, spaces and underscores."""
        if column in self.frame.columns:
            return column
        matches = [name for name in self.columns if name_key(name) == name_key(column)]
        return matches[0] if len(matches) == 1 else None

    def has(self, *columns: str) -> bool:
        return all(map(self.find, columns))

    def require(self, column: str, purpose: str) -> str:
        found = self.find(column)
        if found is None:
            raise InputError(
                f"There is no column '{column}' ({purpose}) in {self.name}. {suggestion(column, self.columns)}"
            )
        return found

    def factors(self, product: str) -> list[str]:
        """The names in 'a*b', unless that is itself a column."""
        return [product] if self.find(product) else [name.strip() for name in product.split("*")]

    def take(self, rows: np.ndarray) -> "Table":
        taken = {key: places[rows] for key, places in {id(own): own for own in self.origins.values()}.items()}
        origins = {column: taken[id(places)] for column, places in self.origins.items()}
        return replace(self, frame=self.frame.iloc[rows].reset_index(drop=True), origins=origins)

    def keep(self, columns: Sequence[str]) -> "Table":
        return replace(self, frame=self.frame[list(columns)], origins={c: self.origins[c] for c in columns})

    def renamed(self, column: str, name: str) -> "Table":
        origins = {name if own == column else own: places for own, places in self.origins.items()}
        doubts = {name if own == column else own: doubt for own, doubt in self.doubts.items()}
        codings = {name if own == column else own: coding for own, coding in self.codings.items()}
        frame = self.frame.rename(columns={column: name})
        return replace(self, frame=frame, origins=origins, doubts=doubts, codings=codings)

    def order(self, column: str, binding: bool = True) -> list[str]:
        """The levels that occur, in their file's order, if the column is a factor. Any that it lacks come last."""
        coding = self.codings.get(column)
        if coding is None or not coding.labels or (binding and not coding.binding):
            return []
        rank = {label: k for k, label in enumerate(coding.labels)}
        present = [value for value in self.distinct(column) if value.casefold() not in MISSING - {"none"}]
        if not any(value in rank for value in present):
            return []
        return sorted(present, key=lambda value: (rank.get(value, len(rank)), value))

    def distinct(self, column: str) -> list[str]:
        return pd.unique(self.text(column)).tolist()

    def respelled(self, column: str, new: Mapping[str, str]) -> np.ndarray:
        codes, values = pd.factorize(self.text(column))
        return np.array([new.get(value, value) for value in values], dtype=object)[codes]

    def with_text(self, columns: Mapping[str, np.ndarray]) -> "Table":
        """The table with these columns replaced or added."""
        if not columns:
            return self
        frame = pd.DataFrame({name: self.text(name) for name in self.columns} | dict(columns), dtype=object)
        return replace(self, frame=frame, origins=dict.fromkeys(columns, self.origins[self.columns[0]]) | self.origins)

    def refuse_doubt(self, column: str) -> None:
        if column in self.doubts:
            value, problem = self.doubts[column]
            self.refuse(column, self.text(column) == value, problem)
            raise InputError(f"{self.name}: '{value}' in column '{column}' {problem}")

    def refuse_nested(self, column: str) -> None:
        self.refuse(column, self.text(column) == NESTED, "is not one number or label. Make a plain column of it.")

    def refuse(self, column: str, bad: np.ndarray, problem: str) -> None:
        """Raise for the first row where `bad` holds, if any. `problem` follows the value in the message."""
        rows = np.flatnonzero(bad)
        if len(rows):
            value = self.frame[column].iloc[rows[0]]
            shown = f"'{value[:60]}'" if value else "an empty value"
            others = f" ({len(rows):,} rows are like this.)" if len(rows) > 1 else ""
            raise InputError(f"{self.origins[column][rows[0]]}: {shown} in column '{column}' {problem}{others}")

    def usable(self, column: str, reasons: dict[str, np.ndarray], notes: list[str]) -> np.ndarray:
        """The rows to which none of the `reasons` for leaving one out applies. A note places the others."""
        usable = np.ones(len(self), dtype=bool)
        for reason, lacking in reasons.items():
            if len(lost := self.origins[column][usable & lacking]):
                places = listing((f"({origin})" for origin in lost), 3)
                notes.append(f"Left out {counted(len(lost), 'row')} with {reason}: {places}.")
            usable &= ~lacking
        return usable

    def text(self, column: str) -> np.ndarray:
        return self.frame[column].to_numpy(dtype=object)

    def matches(self, column: str, pattern: str) -> np.ndarray:
        (codes, values), test = pd.factorize(self.text(column)), re.compile(pattern, re.IGNORECASE).fullmatch
        return np.array([test(value) is not None for value in values], dtype=bool)[codes]

    def missing(self, column: str) -> np.ndarray:
        return self.frame[column].str.casefold().isin(MISSING).to_numpy(dtype=bool)

    def numbers(self, column: str, also_missing: np.ndarray | bool = False) -> np.ndarray:
        """Floats, with nan for missing values. Labels stand for their codes. Anything else is an error."""
        if (coding := self.codings.get(column)) and coding.codes and not self.matches(column, f"{NUMBER}|").all():
            return replace(self.with_text({column: self.respelled(column, coding.code_of)}), codings={}).numbers(column)
        self.refuse_doubt(column)
        present = ~(self.frame[column].str.casefold().isin(NO_NUMBER).to_numpy(dtype=bool) | also_missing)
        self.refuse(
            column,
            present & ~self.matches(column, NUMBER),
            "is not a number. Write it plainly, as -1234.5, or leave it empty if unknown.",
        )
        values = np.full(len(self), np.nan)
        values[present] = self.text(column)[present].astype(float)
        self.refuse(column, np.isinf(values), "is too large to be a number.")
        return values

    def ids(self, column: str) -> np.ndarray:
        """Ids as text. County FIPS codes regain the leading zero that spreadsheets drop, and an id that is
        written both with and without leading zeros takes its longer spelling."""
        ids = self.text(column)
        self.refuse(column, ids == "", "is not an id. Every row needs one.")
        if COUNTY_COLUMN.search(column) and self.matches(column, r"[0-9]{4,5}(\.0)?").all():
            return np.array([id_key(value).zfill(5) for value in ids], dtype=object)
        keys = {value: id_key(value) for value in sorted(set(ids), key=lambda value: (len(value), value))}
        spellings = {key: value for value, key in keys.items()}
        return ids if len(spellings) == len(keys) else np.array([spellings[keys[value]] for value in ids], dtype=object)


def name_key(column: str) -> str:
    """What a column is found by: 'GEO ID', 'geo_id' and 'GeoId' are one name."""
    return re.sub(r"[\s_]", "", column.casefold())


@lru_cache(maxsize=2**16)  # a graph names each area many times
def id_key(value: str) -> str:
    """What an id is matched by across files: 01001, 1001 and 1001.0 are one area."""
    digits = re.fullmatch(r"0*([0-9]+)(\.0)?", value)
    return digits[1] if digits else value


def plain_text(text: str) -> str:
    """With one spelling of each accented letter and of the space."""
    return unicodedata.normalize("NFC", re.sub("[\u00a0\u2009\u202f]", " ", text))


def as_text(value: object) -> str:
    """A Python value as a file would spell it. Floats keep every digit."""
    if isinstance(value, str):
        return (value if value.isascii() else plain_text(value)).strip()
    if isinstance(value, bytes):  # some writers of Parquet store text so; anything else may be an id
        text = value.decode(errors="replace")
        return as_text(text) if text.isprintable() and "\ufffd" not in text else f"0x{value.hex()}"
    if isinstance(value, list | dict | set | np.ndarray):
        return NESTED
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return str(value).removesuffix(" 00:00:00")


def require_distinct(columns: Sequence[str], name: str) -> None:
    for column, count in Counter(columns).items():
        if count > 1:
            raise InputError(f"There are two columns called '{column}' in {name}. Rename or remove one.")
