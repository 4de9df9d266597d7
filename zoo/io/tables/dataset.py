"""What a model is given, and all that a saved run needs to keep of its input."""

from dataclasses import dataclass, field
from typing import TypedDict

from zoo.io.geography.graph import Edge
from zoo.io.tables.table import Table

EDITION = 4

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
    table: Table
    roles: dict[str, str]  # role -> column
    covariates: str = "1"  # a formula
    edges: list[Edge] = field(default_factory=list)
    us_counties: bool = False  # the units are FIPS codes, so they have names and outlines
    simulated: bool = False
    source: str = ""
    notes: list[str] = field(default_factory=list)  # what was read, inferred and left out
    warnings: list[str] = field(default_factory=list)
    outlines: Outlines = field(
        default_factory=dict
    )  # the user's, as they are drawn, with nearby areas that have no data
    edition: int = 1  # of the rules that interpret it. A saved run keeps its own, and so its meaning.
    derivation: Derivation | None = None  # of the exposure, if the data had none
    time_origin: str = ""  # the stamp from which the times count hours, if they were stamps
    in_hours: bool = False  # the times were durations or had a unit, or are a plate's, so they do not count days
    geography: Geography | None = None
    us_states: bool = False  # the units are states' codes or names
