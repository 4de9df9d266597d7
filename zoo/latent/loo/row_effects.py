"""Leave-one-out with the effects that only one row informs integrated out against their conditional prior.

Such a row effect is a value of a term that enters no other row: a cell of an interaction, a period of a series, or the
intercept and slopes of a group with one row. The designs show which values these are. If P holds the row effects of
one row, and the term's values x have the precision Q, then

    x[P] | the rest of x  ~  N(x[P] - Q[P, P]^-1 (Q x)[P],  Q[P, P]^-1)

(Rue and Held 2005, "Gaussian Markov random fields", theorem 2.5). Observation-level noise is integrated out too.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from zoo.latent.hyperparameters import product_of
from zoo.latent.loo.densities import score_rows
from zoo.latent.model import LatentGaussianModel
from zoo.latent.prediction import FittedRows
from zoo.latent.products import Rows, multiply, variables_of
from zoo.latent.structures import StructureMatrix, grouped_by_root
from zoo.latent.terms import Term
from zoo.numerics.pointwise import Pointwise
from zoo.steps.base import Values


class LeaveOneOut:
    """The predictive distribution of each fitted row, with the effects that enter only that row integrated out.

    Parameters
    ----------
    latent : LatentGaussianModel
    terms : sequence of Term, optional
        The terms whose row effects are integrated out. By default these are all the terms that have hyperparameters.
        The prior of any other term is usually so vague that it predicts nothing.
    with_cdf : bool
        Whether to estimate the randomised CDF of counts.
    """

    def __init__(self, latent: LatentGaussianModel, terms: Sequence[Term] | None = None, with_cdf: bool = True) -> None:
        if terms is None:
            terms = [term for term in latent.terms if term.hyperparameters and not term.is_predictor]
        self.latent = latent
        self.with_cdf = with_cdf
        self._fitted = FittedRows(latent)
        self._row_effects = [effects for effects in map(_RowEffects, terms) if effects.design.nnz]

    def pointwise(self, draws: Values, rows: Rows, rng: np.random.Generator | None = None) -> Pointwise:
        """Score some of the rows and, given `rng`, draw replicates. See `score_rows` for their seed."""
        mean, sd = self.predictor(draws, rows)
        return score_rows(self.latent.likelihood, rows, mean, sd, draws, rng, self.with_cdf)

    def predictor(self, draws: Values, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Return the (draw, row) mean and SD of each row's linear predictor before the row's observation is seen."""
        mean = self._fitted.predictor(draws, rows, with_noise=False)
        variance = np.zeros_like(mean)
        if self.latent.noise is not None:
            variance += self.latent.noise.scale.variance(draws)[:, None]

        for effects in self._row_effects:
            design = effects.design[rows]
            counts = np.diff(design.indptr)
            for count in np.unique(counts[counts > 0]):
                chosen = np.flatnonzero(counts == count)
                deviation, conditional_variance = effects.conditional_prior(draws, design[chosen])
                mean[:, chosen] -= deviation
                variance[:, chosen] += conditional_variance
        return mean, np.sqrt(variance)


class _RowEffects:
    """The values of one term that enter one row each. `design` is the term's design without the other values."""

    def __init__(self, term: Term) -> None:
        self.term = term
        self.design = sparse.csr_array(term.design, copy=True)
        self.design.eliminate_zeros()
        rows_entered = np.bincount(self.design.indices, minlength=term.size)
        self.design.data[rows_entered[self.design.indices] > 1] = 0.0
        self.design.eliminate_zeros()

        self.summands = []
        if self.design.nnz:
            for matrices in grouped_by_root(term.structure_matrices):
                root = matrices[0].root
                self.summands.append((matrices, root, sparse.csr_array(root.T)))

    def conditional_prior(self, draws: Values, design: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
        """Describe the row effects' share of some rows of `design`, which all have the same number of row effects.

        Returns
        -------
        deviation, variance : (draw, row) array
            How far the drawn share lies above its conditional mean, and the conditional variance.
        """
        parts = variables_of(self.term, draws)
        n_draws = len(parts[0])
        n_rows = design.shape[0]
        loadings = design.data.reshape(n_rows, -1)
        columns = design.indices.reshape(n_rows, -1)
        n_effects = columns.shape[1]

        # Q[P, P] and (Q x)[P], for the row effects P of each row.
        precision = np.zeros((n_draws, n_rows, n_effects, n_effects))
        precision_times_x = np.zeros((n_draws, n_rows, n_effects))
        for matrices, root, transposed_root in self.summands:
            weight = sum(_weights(matrix, draws, n_draws) for matrix in matrices)
            structure = transposed_root[columns.ravel()] @ root
            block = structure[np.arange(columns.size).repeat(n_effects), columns.repeat(n_effects, axis=0).ravel()]
            precision += np.multiply.outer(weight, block.reshape(n_rows, n_effects, n_effects))
            precision_times_x += (np.c_[weight] * multiply(structure, parts)).reshape(precision_times_x.shape)

        # LAPACK's overhead on each of so many systems would exceed all the other work.
        if n_effects == 1:
            gain = loadings / precision[..., 0]
        else:
            gain = np.linalg.solve(precision, loadings[None, :, :, None])[..., 0]
        return np.einsum("dre,dre->dr", gain, precision_times_x), np.einsum("dre,re->dr", gain, loadings)


def _weights(matrix: StructureMatrix, draws: Values, n_draws: int) -> np.ndarray:
    """Return a structure matrix's weight at each draw."""
    product = product_of(matrix.powers, lambda key: draws[key[0]].reshape(n_draws, -1)[:, key[1]])
    return np.full(n_draws, matrix.coefficient) * product
