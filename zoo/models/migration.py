"""What a family's migration is given when a run of an earlier format is opened.

A migration makes explicit what an earlier release left implicit, so that the model's own code needs no branch on a
run's age. It holds its own copy of any old rule that it needs, since today's rules are free to change.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

from zoo.io.tables.dataset import Dataset
from zoo.models.spec import Options, Priors


@dataclass(frozen=True)
class SavedInput:
    """The data, options and priors of a saved run. Options and priors that the run predates have their defaults.

    A spec's ``migrate(saved, version)`` returns a changed copy. `version` is the format in which the run was begun,
    which is always older than today's.
    """

    dataset: Dataset
    options: Options
    priors: Priors

    def with_option(self, name: str, value: Any) -> Self:
        """State an option whose value the run guessed. The original command still resumes the run."""
        dataset = replace(self.dataset, inferred_options=[*self.dataset.inferred_options, name])
        return replace(self, dataset=dataset, options=self.options | {name: value})

    def without_variables(self, *names: str) -> Self:
        """Mark deterministic variables of which the run has no draws."""
        dataset = replace(self.dataset, absent_variables=[*self.dataset.absent_variables, *names])
        return replace(self, dataset=dataset)

    def with_convention(self, name: str, value: str) -> Self:
        """Keep a definition that no option offers, in ``dataset.conventions``."""
        dataset = replace(self.dataset, conventions=self.dataset.conventions | {name: value})
        return replace(self, dataset=dataset)

    def with_warning(self, warning: str) -> Self:
        """Add a warning that is shown whenever the run is opened."""
        dataset = replace(self.dataset, warnings=[*self.dataset.warnings, warning])
        return replace(self, dataset=dataset)
