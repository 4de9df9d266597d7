"""Building the `Data`, the `Tuning` and each `State` that the compiled moves receive."""

from typing import Any

import numpy as np

from zoo.models.binary.cells import Cells, Counts, count_outcomes
from zoo.models.binary.data import Outcomes
from zoo.models.binary.gibbs.state import Data, State, Tuning
from zoo.models.binary.link_function import Link
from zoo.models.binary.parameters import Hyperparameters, Parameters, Parametrisation
from zoo.models.binary.quadrature import Quadrature
from zoo.steps.base import Values

# With this many clusters, `components` and `levels` add little to the collapsed move, so only some sweeps make them.
MANY_CLUSTERS = 200
LOCAL_MOVE_RATE = 0.25

# However many clusters there are, the collapsed move's surrogate has at most about this many groups.
MOST_GROUPS = 300

# Tabulating the clusters' likelihoods counts as expensive if it takes this many nanoseconds.
EXPENSIVE_TABLE = 1e6


class SamplerInputs:
    """The inputs of the compiled moves for one model.

    Attributes
    ----------
    data : Data
    counts : Counts
    tuning : Tuning
        The counts and the tuning are those of the outcomes as they were when the last state was made.
    """

    def __init__(
        self,
        outcomes: Outcomes,
        link: Link,
        hyper: Hyperparameters,
        parametrisation: Parametrisation,
        cells: Cells,
        quadrature: Quadrature,
    ) -> None:
        self.outcomes = outcomes
        self.parametrisation = parametrisation
        self.quadrature = quadrature
        self.data = Data(link, hyper, quadrature.grid, cells, outcomes.separating)
        self._read_outcomes()

    def state(self, values: Values) -> State:
        """Return the state at a point of the `pm.Model`."""
        # The joint-distribution check rewrites the outcomes in place.
        if not np.array_equal(self._counted_y, self.outcomes.y):
            self._read_outcomes()

        return State(
            *self.parametrisation.to_parameters(values),
            slope_scale=np.array(values.get("slope_scale", ()), dtype=float),
            slope_partial=np.array(values.get("slope_partial", ()), dtype=float),
            slope_score=np.array(values.get("slope_score", ()), dtype=float, order="C", ndmin=2),
            counts=self.counts,
            tuning=self.tuning,
        )

    def variables(self, draws: Values) -> Values:
        """Return the free variables of the `pm.Model`, given draws of the state's arrays."""
        return draws | self.parametrisation.to_values(_parameters_among(draws))

    def log_jacobian(self, data: Any, state: State) -> float:
        """Return what the logp of the `pm.Model` has beyond the log density that the moves work with."""
        return self.parametrisation.log_jacobian(_parameters_among(state._asdict()))

    def _read_outcomes(self) -> None:
        self._counted_y = self.outcomes.y.copy()
        self.counts = count_outcomes(self.outcomes, self.data.cells)
        self.tuning = _tune(self.data, self.counts, self.parametrisation.n_components, self.quadrature.resolves_all)


def _parameters_among(fields: Values) -> Parameters:
    return Parameters(*(fields[name] for name in Parameters._fields))


def _tune(data: Data, counts: Counts, n_components: int, has_collapsed_move: bool) -> Tuning:
    """Guess the Fisher information about the levels and beta from each cluster's rate of events."""
    first_cells = data.cells.starts[:-1]
    cells_per_cluster = np.diff(data.cells.starts)
    x = data.cells.distinct_x[data.cells.design_row]
    trials = counts.events + counts.non_events
    cluster_trials = np.add.reduceat(trials, first_cells)

    # One trial at the overall rate keeps each cluster's rate away from 0 and 1.
    overall_rate = (counts.events.sum() + 0.5) / (cluster_trials.sum() + 1)
    rate = (np.add.reduceat(counts.events, first_cells) + overall_rate) / (cluster_trials + 1)

    # As under the logit link, the information is taken as proportional to p (1 - p), which is at most 1/4.
    trial_information = 4 * data.link.information * rate * (1 - rate)
    cluster_information = trial_information * cluster_trials

    mean_x = np.add.reduceat(x * trials[:, None], first_cells) / cluster_trials[:, None]
    deviations = x - np.repeat(mean_x, cells_per_cluster, axis=0)
    within = (deviations.T * trials * np.repeat(trial_information, cells_per_cluster)) @ deviations
    within += np.eye(x.shape[1]) / data.hyper.beta_variance
    between = (mean_x.T / (1 / cluster_information + data.link.variance)) @ mean_x

    mixture_tries, coefficient_tries = _collapsed_tries(data, counts, n_components, np.median(cluster_information))
    skips_local_moves = has_collapsed_move and len(first_cells) >= MANY_CLUSTERS
    return Tuning(
        cluster_information=cluster_information,
        cluster_mean_x=mean_x,
        within_information=within,
        beta_cholesky=np.linalg.cholesky(within + between),
        mixture_tries=mixture_tries,
        coefficient_tries=coefficient_tries,
        local_move_rate=LOCAL_MOVE_RATE if skips_local_moves else 1.0,
    )


def _collapsed_tries(data: Data, counts: Counts, n_components: int, typical_information: float) -> tuple[int, int]:
    """Return as many proposals of each kind as are useful, or as cost about what the rest of a sweep does."""
    n_nodes = data.grid.size
    n_clusters = len(counts.members)
    first_members = counts.members[counts.pattern_starts[:-1]]
    n_patterns = len(first_members)
    n_pattern_cells = np.diff(data.cells.starts)[first_members].sum()
    n_groups = min(n_patterns, MOST_GROUPS)

    # Rough costs in nanoseconds. A proposal for the coefficients needs a new table of likelihoods.
    other_moves_cost = 30 * len(data.cells.design_row) + (150 + 100 * n_components) * n_clusters
    mixture_cost = (0.2 * n_groups + 12 * n_components) * n_nodes + 10 * n_groups + 3000
    table_cost = (0.5 * n_pattern_cells + 2.5 * n_patterns) * n_nodes + mixture_cost

    if n_components == 1:
        mixture_tries = int(np.clip(0.2 * (other_moves_cost + table_cost) / mixture_cost, 16, 100))
    else:
        mixture_tries = int(np.clip(2 * (other_moves_cost + table_cost) / mixture_cost, 40, 500))

    is_expensive = table_cost > EXPENSIVE_TABLE
    if is_expensive and typical_information > 1:
        # A cluster's outcomes say much about its level, so the coefficients' own move does the work for less.
        return mixture_tries, 0

    fewest = 1 if is_expensive else 3
    most = max(3, 1.5 * data.cells.distinct_x.shape[1])
    return mixture_tries, int(np.clip(other_moves_cost / table_cost, fewest, most))
