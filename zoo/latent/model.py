"""A latent Gaussian model: its terms and likelihood, the steps that sample it, and where its chains start."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from zoo.latent.effects import ObservationNoise
from zoo.latent.likelihoods import Likelihood
from zoo.latent.sampler.assembly import Assembly
from zoo.latent.sampler.data import Block, PseudoObservations
from zoo.latent.sampler.scheme import WHOLE, Scheme, fit_whole_block
from zoo.latent.sampler.tuning import Tuner
from zoo.latent.terms import Term
from zoo.steps import Step
from zoo.steps.base import Values
from zoo.steps.compiled import CompiledStep


class LatentGaussianModel:
    """Independent observations whose linear predictor is a sum of normal terms.

    The object samples variables of a PyMC model, which it knows by their names. Either `define` declares those
    variables, or the caller declares them with the same distributions.

    Parameters
    ----------
    terms : sequence of Term
    likelihood : Likelihood
    noise : ObservationNoise, optional
        A further independent effect of each row. A normal or negative binomial likelihood has its noise already.
    automatic : bool
        Whether to choose and tune the steps by the cost of their factorisations and by short pilot runs. Otherwise,
        and with noise or a space-time interaction, the whole field is updated as one block.
    jointly_updated : sequence of str, optional
        The hyperparameters that are updated jointly with the latent field. By default all are. Leaving out those that
        mix well given the field saves factorisations.
    lines : sequence of dict, optional
        Directions along which to make slice updates as well, where the posterior is far from normal. Each gives the
        change in some of the terms' variables, by name.

    Examples
    --------
    A one-way random-effects model:

    >>> terms = [
    ...     FixedEffects("mu", np.ones((len(y), 1)), sd=10.0, dims="term"),
    ...     RandomEffect("effect", (unit,), Variance("tau2", 1, 1), dims=("unit",), space=IIDStructure(8)),
    ... ]
    >>> latent = LatentGaussianModel(terms, NormalLikelihood(y, np.ones(len(y)), Variance("sigma2", 1, 1)))
    >>> with pm.Model(coords={"term": ["mean"], "unit": range(8), "row": range(len(y))}):
    ...     latent.define("y", dims="row")
    ...     draws = pm.sample(step=latent.steps())
    """

    def __init__(
        self,
        terms: Sequence[Term],
        likelihood: Likelihood,
        noise: ObservationNoise | None = None,
        *,
        automatic: bool = True,
        jointly_updated: Sequence[str] | None = None,
        lines: Sequence[Values] = (),
    ) -> None:
        self.terms = list(terms)
        self.likelihood = likelihood
        self.noise = noise
        self.automatic = automatic
        self.jointly_updated = jointly_updated
        self.lines = lines

    def define(self, name: str, dims: str) -> Any:
        """Add every variable to the current PyMC model. Return the observed one, which has this name and dimension."""
        predictor: Any = 0.0
        for term in self.terms:
            predictor = term.define(predictor)
        if self.noise is not None:
            predictor = self.noise.define(predictor, dims)
        return self.likelihood.define(name, predictor, dims)

    def steps(self) -> list[Step]:
        """Return the steps of one sweep, in the current PyMC model. `zoo.latent.sampler.scheme` describes them."""
        program, moves = self.scheme.sweep()
        return [CompiledStep(program, [move]) for move in moves]

    def start(self, rng: np.random.Generator, given: Values | None = None) -> Values:
        """Draw the start of a chain, about twice as widely spread as the posterior.

        Parameters
        ----------
        rng : numpy.random.Generator
        given : dict, optional
            The values of any variables that other steps update, and on which a term's precision depends.

        Returns
        -------
        dict
            The values of the hyperparameters, the terms' variables and the noise.
        """
        fitted = self.scheme
        self.assembly.condition_on(given or {})
        state = fitted.dispersed_state(rng)
        draws = self.assembly.variables({name: array[None] for name, array in state._asdict().items()})
        return {name: values[0] for name, values in draws.items()}

    @property
    def suggested_thin(self) -> int:
        """How many sweeps make one draw that is worth keeping, as judged by the pilot runs."""
        return self.scheme.suggested_thin

    def set_offset(self, offset: np.ndarray) -> None:
        """Overwrite the likelihood's offset, for the steps that were made already too.

        Parameters
        ----------
        offset : (row,) array
            What is added to each row's linear predictor. It may depend on variables that other steps update.
        """
        self.likelihood.offset[:] = offset
        if "scheme" in vars(self):
            self.scheme.follow_offset()

    @property
    def pseudo_observations(self) -> PseudoObservations:
        """The normal pseudo-observations that stand in for the data when proposals are made."""
        return self.scheme.pseudo_observations

    def proposal_centres(self, name: str) -> np.ndarray:
        """Return a scalar hyperparameter's value at each component of the whole block's fitted proposal."""
        block = self.blocks[WHOLE]
        guess = self.assembly.starts[0]
        thetas = [self.assembly.with_position(guess, block.hyperparameters, mean) for mean in block.proposal.means]
        return np.array(thetas)[:, self.assembly.indices_of([name])[0]]

    @cached_property
    def assembly(self) -> Assembly:
        """The terms, stacked into one latent field."""
        return Assembly(self.terms, self.likelihood, self.noise)

    @cached_property
    def scheme(self) -> Scheme:
        """The moves of a sweep, with their fitted approximations and proposals."""
        assembly = self.assembly
        names = self.jointly_updated
        if names is None:
            names = [hyperparameter.name for hyperparameter in assembly.hyperparameters]
        jointly_updated = assembly.indices_of(names)

        if self.automatic and self.noise is None and assembly.interaction is None:
            return Tuner(assembly, jointly_updated, self.lines).tune()
        return fit_whole_block(assembly, jointly_updated, self.lines)

    @property
    def blocks(self) -> dict[str, Block]:
        """The blocks of the field that are updated at once, by name."""
        return self.scheme.blocks
