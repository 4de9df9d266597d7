"""Find the column of each role: the one that the user named, or else the one that has a usual name.

A column is not guessed if another role's flag names it. `zoo.workflow.inputs.doubts` then compares the guesses with
the table's values.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from zoo.errors import InputError, listing
from zoo.io.reading import Reading
from zoo.io.tables.spelling import name_key
from zoo.io.tables.table import Table
from zoo.io.times import hours, split_times
from zoo.models.spec import ModelSpec, Role, flag
from zoo.workflow.inputs.keywords import DataSettings

# These roles describe the layout, so their columns are often covariates too, as in C(year) or arm * age.
_LAYOUT_ROLES = ("unit", "time", "group")

# A column of marks may say that a count is hidden: by a word, a star, or a range such as 1-4.
_MARK_OF_HIDDEN_COUNT = r".*(?<!un)suppressed|.*not[ _](available|released)|withheld|\*+|[<>\u2264].*|[0-9]+\D+[0-9]+"


def possible_names(spec: ModelSpec, settings: DataSettings, role: str) -> tuple[str, ...]:
    """Return the name that the user gave for a role's column, or else the names that are guessed."""
    if role in settings.roles:
        return (settings.roles[role],)
    return next((declared.guesses for declared in spec.roles if declared.name == role), ())


@dataclass
class RoleFinder:
    """Finds the roles a few at a time, since a join needs the unit and the time, and may bring the others.

    Attributes
    ----------
    spec, settings, reading
        The model, the user's settings for the data, and the conventions with which the files were read.
    published : mapping
        The column that the publisher's layout has for each role.
    warnings : list of str
        A warning is added for each guess that a flag or the table speaks against.
    columns : dict
        The column of each role that has been found so far.
    searched : set of str
        The roles that have been looked for. No role is looked for twice.
    """

    spec: ModelSpec
    settings: DataSettings
    reading: Reading
    published: Mapping[str, str]
    warnings: list[str]
    columns: dict[str, str] = field(default_factory=dict)
    searched: set[str] = field(default_factory=set)

    def find(self, table: Table, *names: str) -> None:
        """Add to `columns` those of the roles with these names that the model has and the table holds.

        Raises
        ------
        InputError
            If a named column is absent, a required role has no obvious column, or several columns could be a role's.
        """
        for role in self.spec.roles:
            if role.name not in names or role.name in self.searched:
                continue
            self.searched.add(role.name)
            column = self._named(role, table) if role.name in self.settings.roles else self._guessed(role, table)
            if column is not None:
                self.columns[role.name] = column
            elif role.required:
                raise self._not_obvious(role, table)

    def guessed_by_name(self) -> list[str]:
        """Return the roles whose columns neither the user nor a publisher's layout chose."""
        unnamed = [role for role in self.columns if role not in self.settings.roles]
        return [role for role in unnamed if self.published.get(role) != self.columns[role]]

    def possible_responses(self, table: Table) -> list[str]:
        """Return the columns that may be the response, the likeliest first.

        The response is not settled until after the joins, but it is usually among the files that were stacked.
        """
        names = list(self.reading.values)
        if "response" in self.settings.roles:
            names = [self.settings.roles["response"]]
        elif self.published.get("response"):
            names.insert(0, self.published["response"])
        return [column for column in table.find_all(names) if column not in self.columns.values()]

    def _named(self, role: Role, table: Table) -> str:
        named = self.settings.roles[role.name]
        if role.name == "time" and self.reading.instruments and not table.has(named):
            # "Time [s]" has been renamed "Time".
            plain_name, _ = hours.heading(named)
            named = table.find(plain_name) or named

        names = table.factors(named) if role.product or role.name == "time" else [named]
        column = "*".join(table.require(name, flag(role.name)) for name in names)
        for other, taken in self.columns.items():
            if taken == column and other != role.may_equal:
                raise InputError(f"Column '{column}' cannot be both {flag(other)} and {flag(role.name)}.")
        return column

    def _usual_names(self, role: Role) -> tuple[str, ...]:
        """Return the publisher's name for a role's column if there is one, and otherwise the model's guesses."""
        published = self.published.get(role.name)
        if published is None or published in self.settings.roles.values():
            return role.guesses
        if published:
            return (published,)
        return role.guesses if role.required else ()

    def _guessed(self, role: Role, table: Table) -> str | None:
        taken = {*self.columns.values(), *table.find_all(self.settings.roles.values())}
        candidates: list[str] = []
        for names in (self._usual_names(role), self.reading.fallbacks.get(role.name, ())):
            candidates = candidates or [column for column in table.find_all(names) if column not in taken]
        if role.name not in _LAYOUT_ROLES:
            candidates = [column for column in candidates if not self._is_covariate(column)] or candidates
        if not candidates:
            return None
        if len(candidates) > 1:
            raise self._several_candidates(role, table, candidates)

        (column,) = candidates
        if role.name not in _LAYOUT_ROLES and self._is_covariate(column):
            return self._covariate_in_role(role, table, column)
        if role.name == "unit" and not role.required and table.matches(column, "").any():
            return None
        if role.name == "status" and not self._marks_hidden_counts(table, column):
            return None
        return column

    def _is_covariate(self, column: str) -> bool:
        return name_key(column) in self.reading.covariates

    def _covariate_in_role(self, role: Role, table: Table, column: str) -> str | None:
        """Decide whether a covariate also has the role that its name suggests, and say so."""
        role_flag = flag(role.name)
        # "exposure" is also the usual word for a risk factor, but a population can only be a population.
        is_population = role.name == "exposure" and name_key(column) != "exposure"
        has_counts_of_events = role.name == "trials" and (table.numbers_or_nan(self.columns["response"]) > 1).any()
        if role.name == "status":
            return None
        if not (role.required or is_population or has_counts_of_events):
            self.warnings.append(
                f"{column} is in --covariates, so it is not also taken for {role_flag}. To use the column in both "
                f"ways, give {role_flag} {column}."
            )
            return None

        # A model of rates cannot do without its population, so a covariate raises no doubt there.
        if not (role.required and is_population):
            no_exposure = " For no exposure, give --exposure 1." if is_population else ""
            self.warnings.append(
                f"{column} is in --covariates, and its name also makes it {role_flag}. Confirm that with {role_flag} "
                f"{column}, or name another column.{no_exposure}"
            )
        return column

    def _marks_hidden_counts(self, table: Table, status: str) -> bool:
        """Return whether a column called "status" may be about the counts, and warn if it contradicts printed ones."""
        response = self.columns["response"]
        counts = table.numbers_or_nan(response)
        contradicted = table.matches(status, _MARK_OF_HIDDEN_COUNT) & (counts > 0)
        if not contradicted.any():
            return True

        example = f"'{table.text(status)[contradicted][0]}' in {status} seems to mark a hidden count"
        is_placeholder = contradicted.sum() > 1 and len(set(counts[contradicted])) == 1
        if is_placeholder:
            self.warnings.append(
                f"{example}, so the {counts[contradicted][0]:g} that such rows have in {response} is ignored. Confirm "
                f"that with --status {status}, or rename that column."
            )
        else:
            self.warnings.append(
                f"{example}, but such rows have counts in {response}. The counts are fitted, and {status} is ignored. "
                f"If those counts are only placeholders for hidden counts, give --status {status}."
            )
        return is_placeholder

    def _several_candidates(self, role: Role, table: Table, candidates: list[str]) -> InputError:
        message = f"Any of the columns {listing(candidates)} could be the {role.name}. Choose with {flag(role.name)}."
        pair = split_times.suggested(table) if role.name == "time" else []
        if pair:
            message += f' To combine two columns into one time, give --time "{"*".join(pair)}".'
        return InputError(message)

    def _not_obvious(self, role: Role, table: Table) -> InputError:
        """Make the error for a required role, which also names the later roles that would fail."""
        if role.name == "exposure" and table.published and table.published.population_advice:
            return InputError(f"There are no populations in {table.name}. {table.published.population_advice}")

        example = (self._usual_names(role) or role.guesses)[0]
        message = (
            f"No column of {table.name} is obviously the {role.name} (such as '{example}'). Name the column with "
            f"{flag(role.name)}. The columns are {listing(table.columns, 25)}."
        )

        settled = {role.name, *self.settings.roles, *self.columns}
        unclear = [
            flag(other.name)
            for other in self.spec.roles
            if other.required and other.name not in settled
            if len(table.find_all(other.guesses) or table.find_all(other.fallbacks)) != 1
        ]
        if unclear and self.settings.join is None:  # A join may still bring their columns.
            message += f" Give {listing(unclear)} too."

        pair = split_times.suggested(table) if role.name == "time" else []
        if pair:
            message += f' For a time in two columns, give --time "{"*".join(pair)}".'
        if role.name == "exposure":
            message += " If the exposure is in another file, add that file with --join."
        return InputError(message)
