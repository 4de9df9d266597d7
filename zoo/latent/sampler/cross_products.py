"""The sufficient statistics of a normal likelihood."""

import numpy as np
from scipy import sparse

from zoo.latent.likelihoods import NormalLikelihood
from zoo.latent.sampler.assembly import Assembly
from zoo.latent.sampler.data import Block, CrossProducts
from zoo.numerics.sparse import Matrix


class SufficientStatistics:
    """Computes `CrossProducts`, and keeps them up to date in place when the observations or their offset change."""

    def __init__(self, assembly: Assembly, likelihood: NormalLikelihood) -> None:
        self._design = assembly.design
        self._likelihood = likelihood
        self._gram = sparse.csr_array(self._design.T @ (self._design * likelihood.weight[:, None]))

        size = self._design.shape[1]
        gram = Matrix.of(self._gram)
        self._cross_products = CrossProducts(
            gram=gram,
            block_gram=gram,
            reference=np.zeros(size),
            with_residuals=np.empty(size),
            residual_squares=np.empty(1),
        )
        self._compute()

    def of(self, block: Block) -> CrossProducts:
        """Return the cross-products for the update of one block."""
        in_block = np.zeros(self._design.shape[1])
        in_block[block.elements] = 1.0
        if in_block.all():
            return self._cross_products

        selection = sparse.diags_array(in_block)
        block_gram = sparse.csr_array(selection @ self._gram @ selection)
        block_gram.eliminate_zeros()
        return self._cross_products._replace(block_gram=Matrix.of(block_gram))

    def centre_at(self, field: np.ndarray) -> None:
        """Take the residuals at this field. Near the posterior, sums of squares then lose no digits."""
        self._cross_products.reference[:] = field
        self._compute()

    def refresh(self) -> None:
        """Compute the cross-products again if the observations or their offset have changed."""
        if not np.array_equal(self._response, self._likelihood.value - self._likelihood.offset):
            self._compute()

    def _compute(self) -> None:
        self._response = self._likelihood.value - self._likelihood.offset
        residuals = self._response - self._design @ self._cross_products.reference
        weighted = self._likelihood.weight * residuals
        self._cross_products.with_residuals[:] = self._design.T @ weighted
        self._cross_products.residual_squares[0] = weighted @ residuals
