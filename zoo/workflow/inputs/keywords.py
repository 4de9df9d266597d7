"""The keywords that a user may give, which are named after the flags, and the objects that carry them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any, Self, TypedDict, cast

from zoo.errors import InputError, suggestion
from zoo.io.reading import Reading
from zoo.io.sources import paths_of
from zoo.models.keywords import ModelKeywords
from zoo.models.spec import AREA_SETTINGS, ROBUST, ModelSpec, Options, Priors, as_flags, assignments, whole_number
from zoo.workflow.sampling.settings import SamplingKeywords

type Source = Any  # a file, a pattern of files, a data frame of any library, or a list of those
type Assignments = Mapping[str, Any] | Iterable[str]  # {"NAME": VALUE}, "NAME=VALUE", or several of those
type Time = str | float | date
type Sheets = str | int | Sequence[str | int]


class ReadingKeywords(TypedDict, total=False):
    """The conventions of a file."""

    encoding: str | None
    decimal: str | None
    date_order: str | None
    sheet: Sheets | None


class DataKeywords(ReadingKeywords, total=False):
    """The files to read, and the rows and columns to use."""

    example: str | None
    join: Source
    where: Assignments | None
    from_: Time | None
    to: Time | None
    covariates: str | Iterable[str] | None
    adjacency: Any  # a file, a table, a matrix, pairs, or anything with `__geo_interface__`
    adjacency_order: str | Path | Iterable[Any] | None  # a column of positions, or a file or list of ids
    outlines: Any  # a file of polygons, or anything with `__geo_interface__`
    shape_id: str | None  # the property of the polygons that holds the ids


class BuildKeywords(DataKeywords, ModelKeywords, total=False):
    """The keywords of `zoo.build`."""

    prior: Assignments | None
    robust: bool | None


class FitKeywords(BuildKeywords, SamplingKeywords, total=False):
    """The keywords of `zoo.fit` and `zoo.backtest`."""


@dataclass(frozen=True)
class DataSettings:
    """The data, each role's column, and the `DataKeywords`. A setting that was not given is None."""

    data: Source = None
    roles: dict[str, str] = field(default_factory=dict)
    example: str | None = None
    join: Source = None
    where: Assignments | None = None
    from_: Time | None = None
    to: Time | None = None
    covariates: str | Iterable[str] | None = None
    adjacency: Any = None
    adjacency_order: Any = None
    outlines: Any = None
    shape_id: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: Sheets | None = None
    keys: tuple[str, ...] | None = None  # the ids and times in a model's --formula

    @property
    def files(self) -> list[Path]:
        """The files that will be read."""
        sources = [self.data, self.join, self.adjacency, self.outlines]
        if isinstance(self.adjacency_order, str | Path):
            sources.append(self.adjacency_order)
        return [path.absolute() for source in sources for path in paths_of(source)]

    def reading(self) -> Reading:
        """Check the conventions of the files."""
        return Reading.checked(self.encoding, self.decimal, self.date_order, self.sheet)

    def given(self) -> dict[str, Any]:
        """Give the settings that were given, apart from the roles."""
        return {name: value for name, value in vars(self).items() if value is not None and name != "roles"}

    def over(self, defaults: Self) -> Self:
        """Fill in from `defaults` whatever was not given."""
        return replace(defaults, roles=defaults.roles | self.roles, **self.given())


@dataclass(frozen=True)
class Settings:
    """What a user gave outright. No default is filled in, because a resumed run has its own.

    Attributes
    ----------
    spec : ModelSpec
    source : DataSettings
    options : dict
        The model's options.
    prior : mapping or strings, optional
    sampling : SamplingKeywords
    robust : bool
    held_out_periods : int
        How many of the last periods a backtest holds out. --robust must not look at them.
    """

    spec: ModelSpec
    source: DataSettings
    options: Options
    prior: Assignments | None
    sampling: SamplingKeywords
    robust: bool = False
    held_out_periods: int = 0

    @classmethod
    def of(cls, spec: ModelSpec, data: Source, keywords: Mapping[str, Any], sampled: bool = True) -> Self:
        """Sort keywords by what they are about. A keyword whose value is None counts as not given.

        Raises
        ------
        InputError
            If the model has no such keyword, or a keyword is about sampling and `sampled` is False.
        """
        role_names = [role.name for role in spec.flagged_roles]
        option_names = [option.name for option in spec.options]
        data_names = [
            name for name in DataKeywords.__annotations__ if name not in AREA_SETTINGS or name in spec.area_settings
        ]
        if spec.formula_columns:
            data_names.remove("covariates")
        sampling_names = list(SamplingKeywords.__annotations__) if sampled else []

        known = [*role_names, *option_names, "prior", "robust", *data_names, *sampling_names]
        for name in sorted(keywords):
            if name not in known:
                raise InputError(f"{spec.name} has no setting '{name}'. {suggestion(name, known)}")

        def given(names: list[str]) -> dict[str, Any]:
            return {name: keywords[name] for name in names if keywords.get(name) is not None}

        roles = {role: str(column) for role, column in given(role_names).items()}
        return cls(
            spec=spec,
            source=DataSettings(data, roles, **given(data_names)),
            options=spec.implied(given(option_names)),
            prior=keywords.get("prior"),
            sampling=cast(SamplingKeywords, given(sampling_names)),
            robust=ROBUST.check(keywords.get("robust") or False),
        )

    @property
    def says_what_to_fit(self) -> bool:
        """Whether anything was given besides the model and how to sample it."""
        return bool(self.source.given() or self.source.roles or self.options or self.robust or self.prior is not None)

    def expand_robust(self, for_these_data: Options) -> tuple[Options, list[str]]:
        """Give the options that --robust adds, and a note that names them. An option that was given outright wins."""
        if not self.robust:
            return {}, []

        recommended = {**self.spec.robust, **for_these_data}
        added = {name: value for name, value in recommended.items() if name not in self.options}
        overridden = {name: self.options[name] for name in recommended if name in self.options}
        changed = {name: value for name, value in added.items() if value is not False}

        note = f"--robust stands for {as_flags(changed)}." if changed else f"--robust adds nothing to {self.spec.name}."
        if overridden:
            note += f" {as_flags(overridden)} is used as you gave it."
        return added, [note]

    def holding_out(self, holdout: int, origins: int) -> Self:
        """Give the settings of a backtest."""
        holdout = whole_number(holdout, "holdout", 1)
        origins = whole_number(origins, "origins", 1)
        return replace(self, held_out_periods=holdout + origins - 1)

    def with_default_priors(self, priors: Priors) -> Self:
        """Put a saved run's priors in place of the defaults, which may have changed since."""
        given = assignments(self.prior, "--prior", "NAME=VALUE")
        return replace(self, prior=given if "preset" in given else priors | given)
