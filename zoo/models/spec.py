"""A model's declaration, from which its flags, its description and its place in the tests all follow."""

import math
from collections.abc import Callable, Container, Iterable, Mapping, Set
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any, Literal

from zoo.errors import InputError, suggestion

type Options = dict[str, Any]
type Priors = dict[str, Any]

AREA_SETTINGS = {
    "adjacency": "Neighbours: outlines, an edge list, a matrix, or a GAL, INLA, WinBUGS or Census file. Optional for "
    "US county FIPS codes.",
    "adjacency_order": "For a graph with no ids: a column with each area's position, or a file of the ids in order.",
    "outlines": "A shapefile (or its zip), GeoPackage or GeoJSON, for the maps and areas.geojson.",
}


def flag(name: str) -> str:
    return "--" + name.rstrip("_").replace("_", "-")


def as_flags(options: Mapping[str, Any]) -> str:
    """As a user would type them."""
    switches = {name: flag(name if value else f"no_{name}") for name, value in options.items() if type(value) is bool}
    return " ".join(switches.get(name, f"{flag(name)} {value}") for name, value in options.items())


@dataclass(frozen=True)
class Role:
    """A column that the model needs. It is inferred when exactly one column has one of the `guesses`."""

    name: str
    help: str
    guesses: tuple[str, ...] = ()
    required: bool = True
    product: bool = False  # it may be several columns joined by *
    fallbacks: tuple[str, ...] = ()  # more guesses, for a table that has none of the others


@dataclass(frozen=True)
class Option:
    """A setting of the type of its default. `parse` checks text with a grammar of its own and normalises it."""

    name: str
    default: Any
    help: str
    choices: tuple[str, ...] = ()
    minimum: float | None = None
    parse: Callable[[Any], Any] | None = None
    beyond_paper: Container[Any] = ()  # the values that the `paper` sampler has no steps for
    negative: Literal["", "listed", "unlisted"] = ""  # a switch's --no- flag. List it if `robust_for` may turn it on.

    def check(self, value: Any) -> Any:
        if self.parse is not None:
            return self.parse(value)
        if self.choices:
            if value not in self.choices:
                raise InputError(f"{flag(self.name)} cannot be '{value}'. {suggestion(str(value), self.choices)}")
            return value
        if type(self.default) is int:
            return whole_number(value, self.name, int(self.minimum or 0))
        if not isinstance(value, type(self.default)):
            raise InputError(f"{flag(self.name)} must be a {type(self.default).__name__}, not {value!r}.")
        return value


ROBUST = Option("robust", False, "Turn on the options that real data usually need.")
ABSENT = Option(
    "absent",
    "missing",
    "What a unit and period with no row means: its count is unknown, or it is zero, as in a tally of cases.",
    choices=("missing", "zero"),
)


def whole_number(value: Any, name: str, minimum: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < minimum:
        raise InputError(f"{flag(name)} must be a whole number, {minimum} or more, not {value!r}.")
    return int(value)


@dataclass(frozen=True)
class Prior:
    """One hyperparameter: a positive number, unless `parse` reads it. That raises `ValueError` with what it must be."""

    name: str
    default: Any
    help: str
    parse: Callable[[Any], Any] | None = None

    def check(self, value: Any) -> Any:
        if self.parse is not None:
            try:
                return self.parse(value)
            except ValueError as wanted:
                raise InputError(f"--prior {self.name} must be {wanted}, not '{value}'.") from None
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not 0 < number < math.inf:
            raise InputError(f"--prior {self.name} must be a positive number, not '{value}'.")
        return number


@dataclass(frozen=True)
class Example:
    """A file of `data/`, with the roles and covariates that go with it."""

    name: str
    file: str
    description: str
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class ModelSpec:
    """The `module:name` strings are imported when needed, so that bad input never waits for PyMC.

    `prepare(dataset, options)` checks the data and gives the model's arrays, without PyMC. `model` makes a
    `zoo.models.base.Model`. `simulate(options, rng, tiny)` gives a `Simulation`.
    """

    name: str
    title: str
    question: str
    citation: str
    roles: tuple[Role, ...]
    options: tuple[Option, ...]
    priors: tuple[Prior, ...]
    presets: Mapping[str, Priors]  # the first is the default, and `moderate` must be among them
    examples: tuple[Example, ...]  # the first is the default
    variables: Mapping[str, str]  # what may be reported, and its meaning
    cases: tuple[Options, ...]  # the option sets that the correctness checks cover
    prepare: str
    model: str
    simulate: str
    headline: tuple[str, ...] = ("beta",)  # the variables that must not lean on the prior
    robust: Mapping[str, Any] = field(default_factory=dict)  # the options that --robust turns on
    robust_for: str = ""  # `robust_for(dataset, options)` gives those that it turns on for some data only
    adapt: str = ""  # `adapt(dataset, options, given)` gives the options that these data settle, and their preset
    implied: Callable[[Options], Options] = dict  # the options that are given, and those that they stand for
    placebo: str = ""  # `placebo(model)` gives the `Trials` of a model that estimates a policy's effect
    review: str = ""  # `review(dataset, options)` warns of or refuses fresh input, and never sees a saved run
    migrate: str = ""  # `migrate(saved, version)` brings a `zoo.models.migration.SavedInput` up to date
    tables: tuple[str, ...] = ()  # the CSV files, besides the summary, that a run may have
    samplers: tuple[str, ...] = ("gibbs", "paper", "nuts")
    forecasts: bool = True  # later periods, so that it has a backtest
    scored: Mapping[str, str] = field(default_factory=lambda: {"": "Forecasts"})  # there, by name, with their titles
    adds_up: bool = True  # the response is a count, so that a row may be the total of others
    repeats: bool = False  # a unit may have several rows at one time
    instruments: bool = False  # it reads their logs: a column for each unit, and times by the clock, as hours
    visits: bool = False  # its times may be labels, in the order of their numbers or of its option `visits`
    printed: str = ""  # the table that the terminal shows
    without_nuts: str = ""  # why, if `samplers` leaves it out
    needs_graph: Callable[[Options], bool] | None = None  # None: the model takes no --adjacency
    maps: bool = False  # it takes --outlines, although it has no graph
    takes_covariates: Callable[[Options], bool] | None = None  # if not, an example's own are left out
    choose_preset: Callable[[Options, str | None], str | None] | None = None  # from the one asked for, if any
    implied_preset: Callable[[Set[str]], str | None] | None = None  # by the priors that are given, if none is asked for

    @property
    def area_settings(self) -> list[str]:
        return list(AREA_SETTINGS) if self.needs_graph else ["outlines"] * self.maps

    def load(self, part: str) -> Any:
        return resolve_name(getattr(self, part))

    def check_options(self, given: Mapping[str, Any]) -> Options:
        """Every option, at its default unless given."""
        given = self.implied({name: value for name, value in given.items() if value is not None})
        return {o.name: o.check(given[o.name]) if o.name in given else o.default for o in self.options}

    def check_priors(self, given: Mapping[str, Any] | Iterable[str] | None, options: Options | None = None) -> Priors:
        """Every hyperparameter: the default, then the preset's, then the user's."""
        chosen = assignments(given, "--prior", "NAME=VALUE")
        preset = chosen.pop("preset", None)
        if preset is None and self.implied_preset is not None:
            preset = self.implied_preset(chosen.keys())
        if options is not None and self.choose_preset is not None:
            preset = self.choose_preset(options, preset)
        preset = next(iter(self.presets)) if preset is None else preset
        if preset not in self.presets:
            raise InputError(f"There is no prior preset '{preset}'. {suggestion(str(preset), self.presets)}")
        declared = {prior.name: prior for prior in self.priors}
        for name in chosen.keys() - declared.keys():
            raise InputError(f"{self.name} has no prior '{name}'. {suggestion(name, ['preset', *declared])}")
        values = {prior.name: prior.default for prior in self.priors} | self.presets[preset] | chosen
        return {name: declared[name].check(value) for name, value in values.items()}

    def beyond_paper(self, options: Options) -> Options:
        return {o.name: options[o.name] for o in self.options if options.get(o.name, o.default) in o.beyond_paper}

    def samplers_for(self, options: Options) -> list[str]:
        return [sampler for sampler in self.samplers if sampler != "paper" or not self.beyond_paper(options)]

    def check_sampler(self, sampler: str, options: Options | None = None) -> str:
        if sampler == "paper" and (beyond := self.beyond_paper(options or {})):
            raise InputError(f"--sampler paper has no steps for {as_flags(beyond)}, which the paper lacks. Use gibbs.")
        if sampler not in self.samplers:
            why = f": {self.without_nuts}" if sampler == "nuts" else ""
            raise InputError(f"{self.name} has no sampler '{sampler}'{why}. {suggestion(str(sampler), self.samplers)}")
        return sampler


def assignments(given: Mapping[str, Any] | Iterable[str] | None, name: str, form: str) -> dict[str, Any]:
    """A mapping as it is, or 'KEY=VALUE' strings as one."""
    if given is None or isinstance(given, Mapping):
        return dict(given or {})
    parsed: dict[str, Any] = {}
    for text in [given] if isinstance(given, str) else given:
        key, equals, value = (part.strip() for part in str(text).partition("="))
        if not (key and equals):
            raise InputError(f"{name} takes {form}, not '{text}'.")
        if key in parsed:
            raise InputError(f"{name} names '{key}' twice. Give it once, as {form}.")
        parsed[key] = value
    return parsed
