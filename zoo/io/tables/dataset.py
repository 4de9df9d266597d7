"""What a model is given, and all that a saved run needs to keep of its input."""

from dataclasses import dataclass, field
from typing import TypedDict

from zoo.io.tables.groupings import Groupings
from zoo.io.tables.order import IdOrder
from zoo.io.tables.table import Table

type Outlines = dict[str, list[list[int]]]  # by area, rings of x, y, x, y... with y downwards


class Geography(TypedDict):
    """The areas as the user's file has them."""

    shapes: dict[str, str]  # by unit, WKB in base 64
    degrees: bool  # of longitude and latitude, in WGS 84. Otherwise the projection is not known.
    names: dict[str, str]


class Derivation(TypedDict):
    """The columns from which a table's populations were derived, and what the user was told of that."""

    area: str
    time: str
    rate: str  # or "" if no rates are printed
    subgroup: bool  # the counts are of one sex, age or race
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Dataset:
    """A table that has been read, joined and filtered, with all that is needed to interpret it.

    Every field is saved with a run, so a field must hold JSON, and a new field needs a default that suits old runs.

    Attributes
    ----------
    table : Table
        The rows and columns that are fitted.
    roles : dict
        The column of each role.
    covariates : str
        The right-hand side of a formula.
    other_covariates : str
        Likewise, the values from which the other terms of a model's --formula are computed.
    keys : list of str
        The columns of ids and times that a model's --formula names.
    edges : list of pairs of ids
        The neighbouring areas.
    us_counties, us_states : bool
        Whether the units are US counties or states, which have bundled names and outlines.
    simulated : bool
        Whether the table says that it is simulated.
    source : str
        What to call the data in messages.
    notes, warnings : list of str
        What was read, inferred and left out, and what is in doubt.
    outlines : dict
        The user's outlines as they are drawn, including nearby areas that have no data.
    geography : Geography, optional
        The user's outlines at full detail.
    derivation : Derivation, optional
        How the exposure was derived, if the data had none.
    time_origin : str
        The time stamp from which the times count hours, if the times were stamps.
    in_hours : bool
        Whether the times count hours and not days: they were durations, had a unit, or are a plate reader's.
    hours_stated : bool
        Whether the file itself shows that the times count hours: they were durations, or had a unit.
    id_order : {"natural", "text"}
        The order of units and groups, which the draws follow. Pass it to `zoo.io.tables.order.numbered`.
    stated_options : list of str
        The options that the user gave outright, even if at their defaults.
    inferred_options : list of str
        The options that --robust, the data or a migration chose, and not the user.
    absent_variables : list of str
        Deterministic variables of which a migrated run has no draws. They are neither stored nor reported.
    conventions : dict
        Definitions that a migrated run keeps although no option offers them. Only its family reads them.
    groupings : dict
        For each unused column that groups the units, the number of each unit's group.
    fingerprint : str
        A digest of the files and settings that were read, or "" if the input was not all files.
    """

    table: Table
    roles: dict[str, str]
    covariates: str = "1"
    edges: list[tuple[str, str]] = field(default_factory=list)
    us_counties: bool = False
    simulated: bool = False
    source: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    outlines: Outlines = field(default_factory=dict)
    derivation: Derivation | None = None
    time_origin: str = ""
    in_hours: bool = False
    geography: Geography | None = None
    us_states: bool = False
    id_order: IdOrder = "natural"
    stated_options: list[str] = field(default_factory=list)
    inferred_options: list[str] = field(default_factory=list)
    absent_variables: list[str] = field(default_factory=list)
    conventions: dict[str, str] = field(default_factory=dict)
    groupings: Groupings = field(default_factory=dict)
    fingerprint: str = ""
    other_covariates: str = ""
    keys: list[str] = field(default_factory=list)
    hours_stated: bool = False

    @property
    def all_covariates(self) -> str:
        """A formula of the covariates and the other covariates."""
        return f"{self.covariates} + {self.other_covariates}" if self.other_covariates else self.covariates
