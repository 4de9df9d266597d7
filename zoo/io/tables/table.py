"""A table of text that remembers where each value came from.

Values stay text until a role says what they are. So an id is never read as a number, and a file and a DataFrame with
the same content give the same fit.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing, suggestion
from zoo.io import limits
from zoo.io.tables.coding import Coding
from zoo.io.tables.encoded import Encoded, EncodingCache
from zoo.io.tables.origins import Origins
from zoo.io.tables.spelling import MISSING, MISSING_LABEL, NESTED, NO_NUMBER, NUMBER, as_text, id_key, name_key

COUNTY_COLUMN = re.compile(r"fips|geo[ _]?id|county[ _]?id", re.IGNORECASE)
COUNTY_CODE = r"[0-9]{4,5}(\.0)?"  # A spreadsheet may drop the leading zero of a FIPS code, or make it a float.

_COUNTY_CODE_DIGITS = 5


@dataclass(frozen=True)
class Published:
    """What a publisher's layout says about its table.

    Attributes
    ----------
    publisher : str
        The publisher's name.
    roles : mapping
        The column for each role that the user does not name, or "" if the layout has no such column.
    strata : tuple of str
        The other columns that tell rows apart.
    warnings : tuple of str
        What the user must be told if the table is fitted.
    state_column : str
        The column that the layout fills with US states' codes whatever its name suggests, or "".
    population_advice : str
        A sentence on where the publisher keeps the populations, if they are in a separate file.
    """

    publisher: str
    roles: Mapping[str, str]
    strata: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    state_column: str = ""
    population_advice: str = ""


@dataclass(frozen=True)
class Table:
    """An immutable table of text. Methods that change it return a new table.

    Attributes
    ----------
    name : str
        What to call the table in messages.
    frame : pandas.DataFrame
        The values, as stripped text.
    origins : mapping of Origins, each of shape (rows,)
        For each column, where each value came from, such as "cases.csv, line 12".
    doubts : dict
        For a column that could be read in two ways: such a value, and the error to give if the column is used.
    in_hours : bool
        Whether the times were written as durations, or had a unit in their heading.
    footer : tuple of str
        The lines in which CDC WONDER describes its query.
    published : Published or None
        The publisher's layout, if one was recognised.
    codings : dict of Coding
        The levels and value labels of the columns that have any.
    warnings : tuple of str
        Guesses that were made in reading, although something in the table speaks against them.
    file_of_row : ndarray of shape (rows,), or None
        The position of each row's file among the stacked files. It is kept only until the files have been compared.
    cache : EncodingCache
        The columns that `encoded` has been asked for.
    """

    name: str
    frame: pd.DataFrame
    origins: Mapping[str, Origins]
    doubts: dict[str, tuple[str, str]] = field(default_factory=dict)
    in_hours: bool = False
    footer: tuple[str, ...] = ()
    published: Published | None = None
    codings: dict[str, Coding] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    file_of_row: np.ndarray | None = None
    cache: EncodingCache = field(default_factory=EncodingCache, repr=False, compare=False)

    @classmethod
    def of_text(cls, name: str, frame: pd.DataFrame, places: Sequence[str]) -> "Table":
        """Make a table from a frame of text, and each row's place in its file, such as "line 12"."""
        origins = np.array([f"{name}, {place}" for place in places], dtype=object)
        return cls(name, frame.reset_index(drop=True), dict.fromkeys(frame.columns, origins))

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, name: str = "the DataFrame") -> "Table":
        """Make a table from a DataFrame with any types. Named levels of its index count as columns.

        Raises
        ------
        InputError
            If the frame is empty or too large, or if two columns have one name.
        """
        limits.require_table(len(frame), len(frame.columns), name)
        places = [f"row {label}" for label in frame.index]
        levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
        if levels:
            frame = frame.reset_index(level=levels)

        columns = [" ".join(as_text(column).split()) for column in frame.columns]
        require_distinct(columns, name)
        if frame.empty:
            raise InputError(f"There are no rows in {name}.")

        text = {}
        for position, column in enumerate(columns):
            text[column] = [as_text(value) for value in frame.iloc[:, position].tolist()]
        return cls.of_text(name, pd.DataFrame(text, dtype=object), places)

    def __len__(self) -> int:
        return len(self.frame)

    # Finding columns

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return list(self.frame.columns)

    @property
    def row_origins(self) -> Origins:
        """Where each row came from, which is the origin of its first value."""
        return self.origins[self.columns[0]]

    def find(self, column: str) -> str | None:
        """Return the table's spelling of a column's name, ignoring letter case, spaces and underscores, or None."""
        if column in self.frame.columns:
            return column
        matches = [name for name in self.columns if name_key(name) == name_key(column)]
        return matches[0] if len(matches) == 1 else None

    def find_all(self, names: Iterable[str]) -> list[str]:
        """Return the distinct columns that have any of `names`, in the order of the names."""
        columns = dict.fromkeys(map(self.find, names))
        return [column for column in columns if column]

    def has(self, *columns: str) -> bool:
        """Return whether the table has all of `columns`."""
        return all(map(self.find, columns))

    def require(self, column: str, purpose: str) -> str:
        """Return the table's spelling of a column's name, or raise an `InputError` that names its `purpose`."""
        spelling = self.find(column)
        if spelling is None:
            raise InputError(
                f"There is no column '{column}' ({purpose}) in {self.name}. {suggestion(column, self.columns)}"
            )
        return spelling

    def factors(self, product: str) -> list[str]:
        """Return the names in a product such as "a*b", unless the product is itself the name of a column."""
        if self.find(product):
            return [product]
        return [name.strip() for name in product.split("*")]

    # Making other tables

    def take(self, rows: np.ndarray) -> "Table":
        """Return the table of the rows at these positions."""
        if len(rows) == len(self) and np.array_equal(rows, np.arange(len(self))):
            return self

        # Most columns share one array of origins, which is indexed once and stays shared.
        shared = {id(places): places for places in self.origins.values()}
        taken = {key: places[rows] for key, places in shared.items()}
        return replace(
            self,
            frame=self.frame.iloc[rows].reset_index(drop=True),
            origins={column: taken[id(places)] for column, places in self.origins.items()},
            file_of_row=None if self.file_of_row is None else self.file_of_row[rows],
            cache=EncodingCache(),
        )

    def keep(self, columns: Sequence[str]) -> "Table":
        """Return the table of these columns."""
        origins = {column: self.origins[column] for column in columns}
        cache = EncodingCache({column: self.cache[column] for column in columns if column in self.cache})
        return replace(self, frame=self.frame[list(columns)], origins=origins, cache=cache)

    def renamed(self, column: str, name: str) -> "Table":
        """Return the table with `column` called `name`."""

        def rename[T](by_column: Mapping[str, T]) -> dict[str, T]:
            return {name if key == column else key: value for key, value in by_column.items()}

        return replace(
            self,
            frame=self.frame.rename(columns={column: name}),
            origins=rename(self.origins),
            doubts=rename(self.doubts),
            codings=rename(self.codings),
        )

    def with_text(self, columns: Mapping[str, np.ndarray]) -> "Table":
        """Return the table with these columns of text replaced or added."""
        if not columns:
            return self
        text = {name: self.text(name) for name in self.columns}
        text |= {name: np.array(values, dtype=object) for name, values in columns.items()}
        cache = EncodingCache({name: encoded for name, encoded in self.cache.items() if name not in columns})
        origins = dict.fromkeys(columns, self.row_origins) | dict(self.origins)
        return replace(self, frame=pd.DataFrame(text, dtype=object, copy=False), origins=origins, cache=cache)

    def with_respelling(self, column: str, new: Mapping[str, str]) -> "Table":
        """Return the table with each value of `column` that is a key of `new` replaced."""
        return self.with_text({column: self.respelled(column, new)})

    def with_warning(self, warning: str) -> "Table":
        """Return the table with one more warning."""
        return replace(self, warnings=(*self.warnings, warning))

    # Reading a column. Each array has one element for each row.

    def text(self, column: str) -> np.ndarray:
        """Return a column's text."""
        return self.frame[column].to_numpy(dtype=object)

    def encoded(self, column: str) -> Encoded:
        """Return a column's dictionary encoding, which is computed once."""
        return self.cache.encoded(column, self.text(column))

    def distinct(self, column: str) -> list[str]:
        """Return a column's distinct values, in the order in which they first appear."""
        return self.encoded(column).values.tolist()

    def distinct_present(self, column: str) -> list[str]:
        """Return a column's distinct values that are not missing."""
        encoded = self.encoded(column)
        return encoded.values[~encoded.is_among(MISSING)].tolist()

    def respelled(self, column: str, new: Mapping[str, str]) -> np.ndarray:
        """Return a column's text, with each value that is a key of `new` replaced."""
        encoded = self.encoded(column)
        return np.array([new.get(value, value) for value in encoded.values], dtype=object)[encoded.codes]

    def matches(self, column: str, pattern: str) -> np.ndarray:
        """Return whether each whole value matches a regular expression, ignoring letter case."""
        encoded = self.encoded(column)
        return encoded.matches(pattern)[encoded.codes]

    def missing(self, column: str) -> np.ndarray:
        """Return whether each value is a spelling of "missing"."""
        encoded = self.encoded(column)
        return encoded.is_among(MISSING)[encoded.codes]

    def missing_as_number(self, column: str) -> np.ndarray:
        """Return whether each value is missing, or is a mark such as "-" that means missing among numbers."""
        encoded = self.encoded(column)
        return encoded.is_among(NO_NUMBER)[encoded.codes]

    def order(self, column: str, binding: bool = True) -> list[str]:
        """Return the levels of a factor that occur, in the order that its file gives.

        Parameters
        ----------
        column : str
            The column.
        binding : bool
            Whether to ignore an order that is not binding. See `Coding`.

        Returns
        -------
        list of str
            The levels, with any that the file does not list last. The list is empty if the column is no factor.
        """
        coding = self.codings.get(column)
        if coding is None or not coding.labels or (binding and not coding.binding):
            return []

        rank = {label: position for position, label in enumerate(coding.labels)}
        present = [value for value in self.distinct(column) if value.casefold() not in MISSING_LABEL]
        if not any(value in rank for value in present):
            return []
        return sorted(present, key=lambda value: (rank.get(value, len(rank)), value))

    def numbers(self, column: str, also_missing: np.ndarray | bool = False) -> np.ndarray:
        """Read a column as floats. Value labels stand for their codes.

        Parameters
        ----------
        column : str
            The column.
        also_missing : ndarray of bool, of shape (rows,), optional
            Rows to read as missing, whatever they hold.

        Returns
        -------
        ndarray of shape (rows,)
            The numbers, with nan for missing values.

        Raises
        ------
        InputError
            If a value is neither a number nor missing, or if the column's decimal mark is in doubt.
        """
        coding = self.codings.get(column)
        if coding and coding.codes and not self.matches(column, f"{NUMBER}|").all():
            coded = replace(self.with_respelling(column, coding.code_of), codings={})
            return coded.numbers(column)

        self.refuse_doubt(column)
        present = ~(self.missing_as_number(column) | also_missing)
        self.refuse(
            column,
            present & ~self.matches(column, NUMBER),
            "is not a number. Write it in a form such as -1234.5, or leave the cell empty if the value is unknown.",
        )
        values = np.where(present, self.numbers_or_nan(column), np.nan)
        self.refuse(column, np.isinf(values), "is too large to be a number.")
        return values

    def numbers_or_nan(self, column: str) -> np.ndarray:
        """Read a column as floats, with nan for everything that is not a plain number."""
        encoded = self.encoded(column)
        return encoded.numbers[encoded.codes]

    def has_county_codes(self, column: str) -> bool:
        """Return whether a column is named like US county FIPS codes, and has their four or five digits."""
        return bool(COUNTY_COLUMN.search(column) and self.matches(column, COUNTY_CODE).all())

    def zeros_matter(self, column: str) -> bool:
        """Return whether ids such as 01 and 001 are different ones in this column."""
        return column in self.codings and self.codings[column].zeros_matter

    def ids(self, column: str) -> np.ndarray:
        """Read a column as ids.

        County FIPS codes regain the leading zero that spreadsheets drop. An id that is written both with and without
        leading zeros takes its longer spelling, unless the column's `Coding` says that zeros matter.

        Returns
        -------
        ndarray of str, of shape (rows,)

        Raises
        ------
        InputError
            If an id is empty.
        """
        ids = self.text(column)
        self.refuse(column, self.matches(column, ""), "is not an id. Every row needs one.")
        if self.zeros_matter(column):
            return ids

        spellings = self.distinct(column)
        if self.has_county_codes(column):
            return self.respelled(column, {value: id_key(value).zfill(_COUNTY_CODE_DIGITS) for value in spellings})

        # Two spellings have one key only if one of them has leading zeros or ends in ".0".
        if not self.matches(column, r"0[0-9]+|[0-9]+\.0").any():
            return ids

        longest = {id_key(value): value for value in sorted(spellings, key=lambda value: (len(value), value))}
        return self.respelled(column, {value: longest[id_key(value)] for value in spellings})

    # Refusing and leaving out rows

    def refuse(self, column: str, bad: np.ndarray, problem: str) -> None:
        """Refuse the first bad value of a column, if there is one.

        Parameters
        ----------
        column : str
            The column.
        bad : ndarray of bool, of shape (rows,)
            Which values are bad.
        problem : str
            The rest of a sentence that begins with the value, such as "is negative."

        Raises
        ------
        InputError
            If any value is bad. The message gives the value and its origin.
        """
        rows = np.flatnonzero(bad)
        if len(rows) == 0:
            return
        value = self.frame[column].iloc[rows[0]]
        shown = f"'{value[:60]}'" if value else "an empty value"
        others = f" ({len(rows):,} rows are like this.)" if len(rows) > 1 else ""
        raise InputError(f"{self.origins[column][rows[0]]}: {shown} in column '{column}' {problem}{others}")

    def refuse_doubt(self, column: str) -> None:
        """Raise an `InputError` if the column could be read in two ways."""
        if column in self.doubts:
            value, problem = self.doubts[column]
            self.refuse(column, self.text(column) == value, problem)
            # The row that showed the doubt has been filtered out, but the other rows are no clearer.
            raise InputError(f"{self.name}: '{value}' in column '{column}' {problem}")

    def refuse_nested(self, column: str) -> None:
        """Raise an `InputError` if a cell of the column held a list or a record."""
        if NESTED in self.encoded(column).words:
            self.refuse(
                column,
                self.text(column) == NESTED,
                "is not one number or label. Convert the column so that each cell holds a single value.",
            )

    def usable(self, column: str, reasons: dict[str, np.ndarray], notes: list[str]) -> np.ndarray:
        """Find the rows that there is no reason to leave out.

        Parameters
        ----------
        column : str
            The column whose origins name the rows in the notes.
        reasons : dict of ndarray of bool, each of shape (rows,)
            The rows to leave out, by a phrase that follows "rows with", such as "no count".
        notes : list of str
            A sentence is added for each reason that leaves out more rows.

        Returns
        -------
        ndarray of bool, of shape (rows,)
        """
        usable = np.ones(len(self), dtype=bool)
        for reason, applies in reasons.items():
            lost = self.origins[column][usable & applies]
            if len(lost):
                places = listing((f"({origin})" for origin in lost), 3)
                notes.append(f"Left out {counted(len(lost), 'row')} with {reason}: {places}.")
            usable &= ~applies
        return usable


def require_distinct(columns: Sequence[str], name: str) -> None:
    """Raise an `InputError` if the table called `name` has two columns of one name."""
    for column, count in Counter(columns).items():
        if count > 1:
            raise InputError(f"There are two columns called '{column}' in {name}. Rename or remove one.")
