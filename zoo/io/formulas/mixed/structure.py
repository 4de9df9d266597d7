"""The parts of a parsed formula: its response, its offsets and each kind of term."""

import re
from dataclasses import dataclass

from zoo.io.formulas.design import formula_columns
from zoo.io.formulas.mixed.text import COLUMN_NAME


@dataclass(frozen=True)
class Expression:
    """A number for each row: a column, or arithmetic on columns."""

    text: str

    @property
    def column(self) -> str | None:
        """The column's name, if the expression is only that."""
        return self.text.strip("`") if re.fullmatch(COLUMN_NAME, self.text) else None

    @property
    def formula(self) -> str:
        """The expression as a term of --covariates that must be numbers."""
        return f"I({self.text})" if self.column is None else f"I(`{self.column}`)"

    @property
    def columns(self) -> list[str]:
        """The columns that the expression uses."""
        return formula_columns(self.formula)

    @property
    def label(self) -> str:
        """The expression as results spell it."""
        return self.text.replace("`", "")


@dataclass(frozen=True)
class Grouped:
    """Effects that vary between the groups that one or more columns make, as in ``(1 + x|a:b)``.

    Attributes
    ----------
    label : str
        The term as the user wrote it, with nesting written out.
    groups : tuple of str
        The columns whose combinations of values are the groups.
    slopes : str
        The terms that have slopes, as --covariates would take them. "1" means none.
    has_intercept, is_correlated : bool
    """

    label: str
    groups: tuple[str, ...]
    slopes: str
    has_intercept: bool
    is_correlated: bool


@dataclass(frozen=True)
class Smooth:
    """``s(x)``, with `size` basis functions if the formula gives ``k``."""

    label: str
    variable: Expression
    size: int | None


@dataclass(frozen=True)
class Temporal:
    """``ar1()``, ``ar2()``, ``rw1()`` or ``rw2()``, which is `kind`. With `by`, each unit has a series of its own."""

    label: str
    kind: str
    time: str
    by: str | None


@dataclass(frozen=True)
class Seasonal:
    """``season(time, length)``."""

    label: str
    time: str
    length: float


@dataclass(frozen=True)
class Spatial:
    """``leroux(area)`` or ``bym2(area)``, which is `kind`. With a `time`, the term is ``leroux(area):ar1(time)``."""

    label: str
    kind: str
    area: str
    time: str | None = None


type MixedTerm = Grouped | Smooth | Temporal | Seasonal | Spatial


@dataclass(frozen=True)
class MixedFormula:
    """A checked formula.

    Attributes
    ----------
    response : Expression
    fixed : str
        The fixed effects, as --covariates would take them.
    offsets : tuple of Expression
    terms : tuple
        The other terms, in the formula's order.
    """

    response: Expression
    fixed: str
    offsets: tuple[Expression, ...]
    terms: tuple[MixedTerm, ...]

    @property
    def area(self) -> str | None:
        """The column of the spatial terms."""
        return next((term.area for term in self.terms if isinstance(term, Spatial)), None)

    @property
    def time_columns(self) -> list[str]:
        """The columns of the temporal terms."""
        times = [term.time for term in self.terms if isinstance(term, Temporal | Seasonal | Spatial)]
        return list(dict.fromkeys(time for time in times if time is not None))

    @property
    def id_columns(self) -> list[str]:
        """The columns of groups, units and areas."""
        columns: list[str] = []
        for term in self.terms:
            if isinstance(term, Grouped):
                columns += term.groups
            elif isinstance(term, Temporal) and term.by is not None:
                columns.append(term.by)
            elif isinstance(term, Spatial):
                columns.append(term.area)
        return list(dict.fromkeys(columns))

    @property
    def other_covariates(self) -> str:
        """The offsets, slopes and variables of smooths, as a formula that --covariates would take."""
        parts = ["1", *(offset.formula for offset in self.offsets)]
        for term in self.terms:
            if isinstance(term, Grouped):
                parts.append(f"({term.slopes})")
            elif isinstance(term, Smooth):
                parts.append(term.variable.formula)
        return " + ".join(parts)
