"""What a user may ask for, as keywords named after the flags, and as the objects that carry it from there."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any, TypedDict, cast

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
    encoding: str | None
    decimal: str | None
    date_order: str | None
    sheet: Sheets | None


class DataKeywords(ReadingKeywords, total=False):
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
    prior: Assignments | None
    robust: bool | None


class FitKeywords(BuildKeywords, SamplingKeywords, total=False):
    pass


@dataclass(frozen=True)
class DataSettings:
    """Which data to read, and how. What was not given is None."""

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

    @property
    def files(self) -> list[Path]:
        """Those that will be read."""
        order = self.adjacency_order if isinstance(self.adjacency_order, str | Path) else None
        sources = (self.data, self.join, self.adjacency, order, self.outlines)
        return [path.absolute() for source in sources for path in paths_of(source)]

    def reading(self) -> Reading:
        return Reading.checked(self.encoding, self.decimal, self.date_order, self.sheet)

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None and name != "roles"}

    def over(self, defaults: "DataSettings") -> "DataSettings":
        return replace(defaults, roles=defaults.roles | self.roles, **self.given())


@dataclass(frozen=True)
class Settings:
    """What was given outright, with no default filled in, since a run that is resumed has its own."""

    spec: ModelSpec
    source: DataSettings
    options: Options
    prior: Assignments | None
    sampling: SamplingKeywords
    robust: bool = False
    unseen: int = 0  # the last periods, which a backtest holds out, so that --robust must not look at them

    @classmethod
    def of(cls, spec: ModelSpec, data: Source, keywords: Mapping[str, Any], sampled: bool = True) -> "Settings":
        """Sort the keywords by what they are about, and refuse any other. None counts as not given."""
        of_data = [
            name for name in DataKeywords.__annotations__ if name not in AREA_SETTINGS or name in spec.area_settings
        ]
        roles, options = [role.name for role in spec.roles], [option.name for option in spec.options]
        of_sampling = list(SamplingKeywords.__annotations__) if sampled else []
        known = [*roles, *options, "prior", "robust", *of_data, *of_sampling]
        for name in sorted(keywords.keys() - set(known)):
            raise InputError(f"{spec.name} has no setting '{name}'. {suggestion(name, known)}")

        def given(names: list[str]) -> dict[str, Any]:
            return {name: keywords[name] for name in names if keywords.get(name) is not None}

        source = DataSettings(data, {role: str(column) for role, column in given(roles).items()}, **given(of_data))
        robust, sampling = ROBUST.check(keywords.get("robust") or False), cast(SamplingKeywords, given(of_sampling))
        return cls(spec, source, spec.implied(given(options)), keywords.get("prior"), sampling, robust)

    def expanded(self, for_data: Options) -> tuple[Options, list[str]]:
        """The options that --robust adds, which include those that it has `for_data`, and a note that names them."""
        if not self.robust:
            return {}, []
        meant = {**self.spec.robust, **for_data}
        added = {name: value for name, value in meant.items() if name not in self.options}
        kept = {name: self.options[name] for name in meant if name in self.options}
        note = f"--robust stands for {as_flags(added)}." if added else f"--robust adds nothing to {self.spec.name}."
        return added, [note + f" {as_flags(kept)} is as given." * bool(kept)]

    @property
    def says_what_to_fit(self) -> bool:
        return bool(self.source.given() or self.source.roles or self.options or self.robust or self.prior is not None)

    def holding_out(self, holdout: int, origins: int) -> "Settings":
        return replace(self, unseen=whole_number(holdout, "holdout", 1) + whole_number(origins, "origins", 1) - 1)

    def keeping(self, priors: Priors) -> "Settings":
        """With a saved run's priors in place of the defaults, which may have changed since."""
        prior = assignments(self.prior, "--prior", "NAME=VALUE")
        return replace(self, prior=prior if "preset" in prior else priors | prior)
