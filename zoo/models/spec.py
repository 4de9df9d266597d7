"""A model's declaration, from which its flags, its description and its place in the tests all follow."""

import math
import re
from collections.abc import Callable, Container, Iterable, Mapping, Set
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any, Literal, NamedTuple

from zoo.errors import InputError, suggestion

type Options = dict[str, Any]
type Priors = dict[str, Any]

AREA_SETTINGS = {
    "adjacency": "A file that says which areas are neighbours: polygons, an edge list, a matrix, or a GAL, INLA, "
    "WinBUGS or US Census file. It is not needed if the areas are US county FIPS codes.",
    "adjacency_order": "For an --adjacency file that has no area ids: a column of the data with each area's position "
    "in that file, or a file that lists the ids in order.",
    "outlines": "The areas' polygons, for the maps and areas.geojson: a shapefile (or its zip), GeoPackage or GeoJSON.",
    "shape_id": 'The property of the polygons that holds the area ids. Combine several as in "province*name". '
    "Default: the property whose values match the ids in the data.",
}

_TYPES_IN_WORDS: dict[type, str] = {bool: "True or False", int: "a whole number", float: "a number"}

# A range of counts, as in "1-4" or "1 to 4".
RANGE_PATTERN = r"([0-9]+)\s*(?:-|\u2013|to)\s*([0-9]+)"

# The probability of a range is a sum over its counts, whose terms would overflow far beyond this.
HIGHEST_SUPPRESSED = 100


def flag(name: str) -> str:
    """Give the command-line flag of a keyword: '--from' for `from_`, and '--date-order' for `date_order`."""
    return "--" + name.rstrip("_").replace("_", "-")


def as_flags(options: Mapping[str, Any]) -> str:
    """Write options as a user would type them, as in '--lag 1 --no-trend'."""
    words = []
    for name, value in options.items():
        if value is True:
            words.append(flag(name))
        elif value is False:
            words.append(flag(f"no_{name}"))
        else:
            words.append(f"{flag(name)} {value}")
    return " ".join(words)


def whole_number(value: Any, name: str, minimum: int) -> int:
    """Return the setting `name` as an int, or raise `InputError` unless it is a whole number of at least `minimum`."""
    is_integer = hasattr(value, "__index__") and not isinstance(value, bool)
    if not is_integer or value < minimum:
        raise InputError(f"{flag(name)} must be a whole number, {minimum} or more, not {value!r}.")
    return int(value)


@dataclass(frozen=True)
class Role:
    """A column that a model needs, such as the unit or the response.

    Attributes
    ----------
    name, help : str
    guesses : tuple of str
        The column is inferred when exactly one column has one of these names.
    required : bool
    product : bool
        Whether the role may be several columns joined by ``*``.
    fallbacks : tuple of str
        Further guesses, for a table that has none of `guesses`.
    may_equal : str
        Another role that the user may give the same column.
    has_flag : bool
        False for a role that only the model's formula names.
    """

    name: str
    help: str
    guesses: tuple[str, ...] = ()
    required: bool = True
    product: bool = False
    fallbacks: tuple[str, ...] = ()
    may_equal: str = ""
    has_flag: bool = True


class FormulaColumns(NamedTuple):
    """The columns that a model's ``--formula`` names, in the terms in which the workflow reads data.

    Attributes
    ----------
    roles : dict
        The column of each role that the formula fills.
    covariates : str
        The fixed effects, as ``--covariates`` would take them.
    other_covariates : str
        Likewise, the values that the other terms are computed from.
    keys : tuple of str
        The columns of ids and times, by which files may be joined.
    """

    roles: dict[str, str]
    covariates: str
    other_covariates: str
    keys: tuple[str, ...]


@dataclass(frozen=True)
class Option:
    """A setting of a model. Its flag, keyword, help and saved value all follow from this declaration.

    Attributes
    ----------
    name, help : str
    default : object
        The default value, which also gives the option's type. A run that predates the option gets this value.
    choices : tuple of str
        The allowed values, if they are few.
    minimum : float, optional
        The least value of a whole number, which is otherwise 0.
    parse : callable, optional
        Checks and normalises a value that has a grammar of its own.
    beyond_paper : container
        The values that the `paper` sampler has no steps for.
    negative : {"", "listed", "unlisted"}
        Whether a switch has a ``--no-`` flag, and whether the help lists that flag. List the flag of a switch that
        the spec's `robust_for` may turn on.
    """

    name: str
    default: Any
    help: str
    choices: tuple[str, ...] = ()
    minimum: float | None = None
    parse: Callable[[Any], Any] | None = None
    beyond_paper: Container[Any] = ()
    negative: Literal["", "listed", "unlisted"] = ""

    def check(self, value: Any) -> Any:
        """Return the value in its normal form, or raise `InputError`."""
        if self.parse is not None:
            return self.parse(value)

        if self.choices:
            if value not in self.choices:
                raise InputError(f"{flag(self.name)} cannot be '{value}'. {suggestion(str(value), self.choices)}")
            return value

        expected_type = type(self.default)
        if expected_type is int:
            return whole_number(value, self.name, int(self.minimum or 0))
        if not isinstance(value, expected_type):
            raise InputError(f"{flag(self.name)} must be {_TYPES_IN_WORDS.get(expected_type, 'text')}, not {value!r}.")
        return value


def parse_range(value: Any) -> str:
    """Return the value of --suppressed, which may be text or a pair of numbers, as "LOW-HIGH"."""
    text = "-".join(map(str, value)) if isinstance(value, list | tuple) else str(value).strip()
    if not text:
        return ""
    ends = re.fullmatch(RANGE_PATTERN, text)
    if ends is None or not int(ends[1]) <= int(ends[2]) <= HIGHEST_SUPPRESSED:
        raise InputError(
            f"--suppressed takes a range of counts up to {HIGHEST_SUPPRESSED}, such as 1-4 or 0-4, not '{value}'."
        )
    return f"{ends[1]}-{ends[2]}"


STATUS = Role("status", "Says which counts are 'suppressed' and which 'not released'.", ("status",), required=False)
SUPPRESSED = Option(
    "suppressed", "", "The range of a suppressed count, such as 1-4, if the file does not state it.", parse=parse_range
)
ROBUST = Option("robust", False, "Use the options that are recommended for real data, in place of the paper's model.")
ABSENT = Option(
    "absent",
    "missing",
    "How to treat a unit and period that has no row: as a missing count, or as zero, as in a tally of cases.",
    choices=("missing", "zero"),
)


@dataclass(frozen=True)
class Prior:
    """One hyperparameter, which ``--prior NAME=VALUE`` sets.

    Attributes
    ----------
    name, help : str
    default : object
    parse : callable, optional
        Reads a value that is not just a positive number. It raises `ValueError` with what the value must be.
    by_term : bool
        Whether ``NAME[TERM]=VALUE`` sets the prior of one term. The model checks that it has that term.
    """

    name: str
    default: Any
    help: str
    parse: Callable[[Any], Any] | None = None
    by_term: bool = False

    def check(self, value: Any) -> Any:
        """Return the value in its normal form, or raise `InputError`."""
        parse = self.parse or _positive_number
        try:
            return parse(value)
        except ValueError as requirement:
            raise InputError(f"--prior {self.name} must be {requirement}, not '{value}'.") from None


def _positive_number(value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        raise ValueError("a positive number")
    return number


@dataclass(frozen=True)
class Example:
    """A bundled file of `data/`, with the keywords that fit it.

    `misfit` says in a line why the paper's model fails its checks on these data, if it does.
    """

    name: str
    file: str
    description: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    misfit: str = ""


@dataclass(frozen=True)
class ModelSpec:
    """All that is known of a model without importing it.

    The functions are named by ``module:name`` strings and are imported when they are needed, so that bad input never
    waits for PyMC.

    Attributes
    ----------
    name, title, question, citation : str
        The model's command-line name, what it is, what it answers, and its paper.
    roles, options, priors : tuple
        The columns, settings and hyperparameters.
    presets : mapping
        Named sets of priors. The first is the default, and ``moderate`` must be among them.
    examples : tuple of Example
        The first is the default.
    variables : mapping
        The variables that may be reported, with their meanings.
    cases : tuple of dict
        The sets of options that the correctness checks cover.
    prepare : str
        ``prepare(dataset, options)`` checks the data and gives the model's arrays, without PyMC. It runs on saved
        runs too, so it must go on accepting their tables.
    model : str
        The subclass of `zoo.models.base.Model`.
    simulate : str
        ``simulate(options, rng, tiny)`` gives a `zoo.models.simulation.Simulation`.
    headline : tuple of str
        The variables that must not lean on the prior.
    robust : mapping
        The options that --robust turns on.
    robust_for : str
        ``robust_for(dataset, options)`` gives the options that --robust turns on for some data only. An option that
        the user gives wins over these.
    adapt : str
        ``adapt(dataset, options, given)`` gives the options that the data force, with or without --robust, and the
        preset of priors that goes with them. These win over the user's.
    implied : callable
        Adds to the options that were given any others that they stand for.
    placebo : str
        ``placebo(model)`` gives the placebo trials of a model that estimates a policy's effect.
    review : str
        ``review(dataset, options)`` gives warnings about fresh input, or refuses it. The table still has its unused
        columns. A saved run is never reviewed.
    formula_columns : str
        ``formula_columns(options)`` gives the `FormulaColumns` of a model that takes --formula, not --covariates.
    spare_columns : str
        ``spare_columns(dataset, options)`` gives, by name, the text of unused columns that are kept for the checks.
    check_term_priors : str
        ``check_term_priors(data, priors)`` refuses the prior of a term that the prepared data do not have.
    migrate : str
        ``migrate(saved, version)`` brings a `zoo.models.migration.SavedInput` up to date.
    tables : tuple of str
        The CSV files, besides the summary, that a run may have.
    printed : str
        The one of `tables`, made of text, that the terminal shows in place of the headline quantities.
    samplers : tuple of str
    without_nuts : str
        The reason, if `samplers` leaves out NUTS.
    forecasts : bool
        Whether the model forecasts later periods, and so has a backtest.
    scored : mapping
        The title of each thing that a backtest scores, by name. The response itself has the empty name.
    adds_up : bool
        Whether the response is a count, so that a row may be the total of others.
    repeats : bool
        Whether a unit may have several rows at one time.
    checks_clustering : bool
        Whether the model checks for a level above the unit, and so needs the dataset's `groupings`.
    instruments : bool
        Whether the model reads instruments' logs, which have a column for each unit and times by the clock.
    visits : bool
        Whether times may be labels, in the order of their numbers or of the option ``visits``.
    needs_graph : callable, optional
        Tells from the options whether the model needs neighbours. Without it the model takes no --adjacency.
    keeps_empty_areas : bool
        Whether the graph's areas that have no row stay in `Dataset.edges`, unless they outnumber the data's areas.
    maps : bool
        Whether the model takes --outlines although it has no graph.
    takes_covariates : callable, optional
        Tells from the options whether the model takes covariates. If not, an example's covariates are left out.
    choose_preset : callable, optional
        Chooses the preset from the options and from the preset that was asked for, if any.
    implied_preset : callable, optional
        Chooses the preset from the names of the priors that were given, when no preset was asked for.
    """

    name: str
    title: str
    question: str
    citation: str
    roles: tuple[Role, ...]
    options: tuple[Option, ...]
    priors: tuple[Prior, ...]
    presets: Mapping[str, Priors]
    examples: tuple[Example, ...]
    variables: Mapping[str, str]
    cases: tuple[Options, ...]
    prepare: str
    model: str
    simulate: str
    headline: tuple[str, ...] = ("beta",)
    robust: Mapping[str, Any] = field(default_factory=dict)
    robust_for: str = ""
    adapt: str = ""
    implied: Callable[[Options], Options] = dict
    placebo: str = ""
    review: str = ""
    formula_columns: str = ""
    spare_columns: str = ""
    check_term_priors: str = ""
    migrate: str = ""
    tables: tuple[str, ...] = ()
    printed: str = ""
    samplers: tuple[str, ...] = ("gibbs", "paper", "nuts")
    without_nuts: str = ""
    forecasts: bool = True
    scored: Mapping[str, str] = field(default_factory=lambda: {"": "Forecasts"})
    adds_up: bool = True
    repeats: bool = False
    checks_clustering: bool = False
    instruments: bool = False
    visits: bool = False
    needs_graph: Callable[[Options], bool] | None = None
    keeps_empty_areas: bool = False
    maps: bool = False
    takes_covariates: Callable[[Options], bool] | None = None
    choose_preset: Callable[[Options, str | None], str | None] | None = None
    implied_preset: Callable[[Set[str]], str | None] | None = None

    @property
    def area_settings(self) -> list[str]:
        """The keys of `AREA_SETTINGS` that the model takes."""
        if self.needs_graph:
            return list(AREA_SETTINGS)
        return ["outlines", "shape_id"] if self.maps else []

    @property
    def flagged_roles(self) -> list[Role]:
        """The roles that have a flag and a keyword."""
        return [role for role in self.roles if role.has_flag]

    def load(self, part: str) -> Any:
        """Import what the attribute `part`, such as "prepare", names."""
        return resolve_name(getattr(self, part))

    def check_options(self, given: Mapping[str, Any]) -> Options:
        """Check the options that were given, and fill in the defaults of the rest. None counts as not given."""
        given = self.implied({name: value for name, value in given.items() if value is not None})

        options = {}
        for option in self.options:
            options[option.name] = option.check(given[option.name]) if option.name in given else option.default
        return options

    def check_priors(self, given: Mapping[str, Any] | Iterable[str] | None, options: Options | None = None) -> Priors:
        """Give every hyperparameter: the user's value, or else the preset's, or else the default."""
        chosen = assignments(given, "--prior", "NAME=VALUE")
        asked_preset = chosen.pop("preset", None)
        preset = self._preset(asked_preset, chosen.keys(), options)

        declared = {prior.name: prior for prior in self.priors}
        for name in chosen:
            prior = declared.get(str(name).partition("[")[0])
            if prior is not None and prior.by_term and name.endswith("]"):
                declared[name] = prior
            if name not in declared:
                raise InputError(f"{self.name} has no prior '{name}'. {suggestion(name, ['preset', *declared])}")

        defaults = {prior.name: prior.default for prior in self.priors}
        values = defaults | self.presets[preset] | chosen
        return {name: declared[name].check(value) for name, value in values.items()}

    def _preset(self, asked: str | None, given_priors: Set[str], options: Options | None) -> str:
        preset = asked
        if preset is None and self.implied_preset is not None:
            preset = self.implied_preset(given_priors)
        if options is not None and self.choose_preset is not None:
            preset = self.choose_preset(options, preset)

        if preset is None:
            return next(iter(self.presets))
        if preset not in self.presets:
            raise InputError(f"There is no prior preset '{preset}'. {suggestion(str(preset), self.presets)}")
        return preset

    def beyond_paper(self, options: Options) -> Options:
        """Pick out the options whose values the paper lacks."""
        return {
            option.name: options[option.name]
            for option in self.options
            if options.get(option.name, option.default) in option.beyond_paper
        }

    def samplers_for(self, options: Options) -> list[str]:
        """List the samplers that can fit the model with these options."""
        return [sampler for sampler in self.samplers if sampler != "paper" or not self.beyond_paper(options)]

    def check_sampler(self, sampler: str, options: Options | None = None) -> str:
        """Return `sampler`, or raise `InputError` if it cannot fit the model with these options."""
        beyond = self.beyond_paper(options or {})
        if sampler == "paper" and beyond:
            raise InputError(
                f"--sampler paper has no steps for {as_flags(beyond)}, which the paper lacks. Use --sampler gibbs."
            )

        if sampler not in self.samplers:
            reason = f": {self.without_nuts}" if sampler == "nuts" else ""
            choices = suggestion(str(sampler), self.samplers)
            raise InputError(f"{self.name} has no sampler '{sampler}'{reason}. {choices}")
        return sampler


def assignments(given: Mapping[str, Any] | Iterable[str] | None, name: str, form: str) -> dict[str, Any]:
    """Turn a setting such as --prior or --where into a dictionary.

    Parameters
    ----------
    given : mapping, str, iterable of str, or None
        A mapping, or one or several strings of the form ``KEY=VALUE``.
    name, form : str
        The setting's flag and the form of its strings, for messages.
    """
    if given is None:
        return {}
    if isinstance(given, Mapping):
        return dict(given)

    texts = [given] if isinstance(given, str) else given
    parsed: dict[str, Any] = {}
    for text in texts:
        # A key's brackets may hold an equals sign, as in sd[ar1(year, by=state)].
        bracketed = re.fullmatch(r"(\s*\w+\[.*?\])\s*(=)(.*)", str(text))
        parts = bracketed.groups() if bracketed else str(text).partition("=")
        key, equals, value = (part.strip() for part in parts)
        if not (key and equals):
            raise InputError(f"{name} takes {form}, not '{text}'.")
        if key in parsed:
            raise InputError(f"{name} names '{key}' twice. Give it once, as {form}.")
        parsed[key] = value
    return parsed
