"""From the layout and the variables' values to the tuples that the compiled moves work on."""

import numpy as np

from zoo.models.covariance.data import Visits
from zoo.models.covariance.gibbs.state import Data, Hyperpriors, Part, Rows, State
from zoo.models.covariance.layout import Candidates, Layout
from zoo.models.covariance.settings import RANDOM
from zoo.steps.base import Values

# A singular value below this share of the largest is rounding error.
_NEGLIGIBLE = 1e-12


def build_data(layout: Layout) -> Data:
    """Return the arrays that do not change while sampling."""
    visits = layout.visits
    n_groups = len(visits.groups)
    regressions = np.array([(m, t) for t in range(1, visits.n_times) for m in range(n_groups)])

    # A batch holds the regressions that can share a candidate: all of them, those of one time, or a single one.
    if layout.garp_prior == "lag-block":
        batch_size = len(regressions)
    elif layout.garps.is_shared:
        batch_size = n_groups
    else:
        batch_size = 1

    is_gap = visits.is_gap
    return Data(
        prior=Hyperpriors(*(layout.priors[name] for name in Hyperpriors._fields)),
        present=visits.present,
        basis=visits.basis,
        block_lag=layout.block_lag,
        zero_a=layout.zero_a,
        zero_b=layout.zero_b,
        regressions=regressions,
        batch_starts=np.arange(0, len(regressions) + 1, batch_size),
        is_gap=is_gap[is_gap.any(axis=1)],
    )


class StateBuilder:
    """A function from the variables' values to a new `State`. It compresses the data again only if they change."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._response = layout.visits.y.tobytes()
        self._rows = _compressed_rows(layout.visits)

    def __call__(self, values: Values) -> State:
        visits = self.layout.visits
        n_groups = len(visits.groups)
        if self._response != visits.y.tobytes():  # the joint-distribution check writes new data
            self._response = visits.y.tobytes()
            self._rows = _compressed_rows(visits)

        if self.layout.is_lognormal:
            log_variances = values["log_variance_candidate"]
        else:
            log_variances = np.log(values["variance_candidate"])

        return State(
            garps=self._part(self.layout.garps, values["garp_candidate"], values),
            variances=self._part(self.layout.variances, log_variances, values),
            slab_variance=_floats(values.get("slab_variance", ())),
            zero_chance=_floats(values.get("zero_chance", ())),
            lambda1=_floats(values.get("lambda1", ())),
            lambda2=_floats(values.get("lambda2", ())),
            psi=_floats(values.get("psi", ())),
            omega=_floats(values.get("omega", ())),
            mean_coefficient=_floats(values.get("mean_coefficient", np.empty((n_groups, 0)))),
            covariate_coefficient=_floats(values.get("covariate_coefficient", ())),
            rows=self._rows._replace(y=self._rows.y.copy()),
            row_mean=np.zeros(self._rows.y.shape),
            cross=np.zeros((n_groups, visits.n_times, visits.n_times, visits.n_times)),
        )

    def _part(self, candidates: Candidates, candidate: np.ndarray, values: Values) -> Part:
        name = candidates.name
        block = candidates.block
        n_groups, n_entries = block.shape
        alpha = self.layout.priors[f"{name}_alpha"]
        beta = self.layout.priors[f"{name}_beta"]
        return Part(
            value=np.empty(block.shape),
            candidate=_floats(candidate),
            block=block,
            label=np.array(values.get(f"{name}_label", np.zeros_like(block)), dtype=np.int64, order="C"),
            group_stick=_floats(values.get(f"{name}_group_stick", np.empty((n_groups, 0)))),
            entry_stick=_floats(values.get(f"{name}_entry_stick", np.empty((n_entries, 0)))),
            alpha=_floats(values.get(f"{name}_alpha", ()) if alpha == RANDOM else alpha),
            beta=_floats(values.get(f"{name}_beta", ()) if beta == RANDOM else beta),
            alpha_is_random=alpha == RANDOM,
            beta_is_random=beta == RANDOM,
        )


def _floats(value: object) -> np.ndarray:
    return np.array(value, dtype=float, order="C", ndmin=1)


def _compressed_rows(visits: Visits) -> Rows:
    x = visits.covariates.x
    subjects = np.column_stack([np.ones(len(x)), visits.scaled_y, x.reshape(len(x), -1)])
    has_gaps = visits.is_gap.any(axis=1)
    last = visits.last

    pieces = [subjects[has_gaps]]
    row_group = visits.group[has_gaps].tolist()
    row_last = last[has_gaps].tolist()
    patterns = set(zip(visits.group[~has_gaps].tolist(), last[~has_gaps].tolist(), strict=True))
    for m, t in sorted(patterns):
        piece = _with_same_cross_products(subjects[~has_gaps & (visits.group == m) & (last == t)])
        pieces.append(piece)
        row_group.extend([m] * len(piece))
        row_last.extend([t] * len(piece))

    rows = np.vstack(pieces)
    first_covariate = 1 + visits.n_times
    return Rows(
        group=np.array(row_group),
        last=np.array(row_last),
        intercept=_floats(rows[:, 0]),
        y=_floats(rows[:, 1:first_covariate]),
        x=_floats(rows[:, first_covariate:].reshape(len(rows), *x.shape[1:])),
    )


def _with_same_cross_products(rows: np.ndarray) -> np.ndarray:
    """Return as few rows as have the same cross-products, by the singular value decomposition."""
    if len(rows) <= 2:
        return rows
    _, singular_values, directions = np.linalg.svd(rows, full_matrices=False)
    return (singular_values[:, None] * directions)[singular_values > _NEGLIGIBLE * singular_values[0]]
