"""A latent Gaussian model: its terms and likelihood, the steps that sample it, and where its chains start."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from zoo.distributions.base import broadcast_to_length
from zoo.errors import InputError
from zoo.latent.arguments import checked_dims
from zoo.latent.effects import ObservationNoise
from zoo.latent.likelihoods import Likelihood
from zoo.latent.non_centred import with_standardised_values
from zoo.latent.sampler.assembly import Assembly
from zoo.latent.sampler.data import Block, PseudoObservations, State
from zoo.latent.sampler.scheme import WHOLE, Scheme
from zoo.latent.sampler.starts import dispersed_state
from zoo.latent.sampler.tuning import Tuner
from zoo.latent.sampler.whole_block import fit_whole_block
from zoo.latent.terms import Term
from zoo.steps import Step
from zoo.steps.base import Values
from zoo.steps.compiled import CompiledStep


class Definition(NamedTuple):
    """The tensors with which a latent Gaussian model was last declared in a PyMC model."""

    observed: Any
    offset: Any  # None if no offset was given


class LatentGaussianModel:
    """Independent observations whose linear predictor is a sum of normal terms.

    `define` declares the model's variables in a PyMC model, and `LatentGaussianStep` samples them. The zoo's published
    models declare the same variables themselves. The arguments after `likelihood`, and the methods other than `define`
    and `non_centred`, serve those models and are not public.

    Parameters
    ----------
    terms : sequence of Term
    likelihood : Likelihood
    noise : ObservationNoise, optional
        A further independent effect of each row. A normal or negative binomial likelihood has its noise already.
    automatic : bool
        Whether to choose and tune the steps by the cost of their factorisations and by short pilot runs. Otherwise,
        and with noise, the whole field is updated as one block.
    jointly_updated : sequence of str, optional
        The hyperparameters that are updated jointly with the latent field. By default all are. Leaving out those that
        mix well given the field saves factorisations.
    lines : sequence of dict, optional
        Directions along which to make slice updates as well, where the posterior is far from normal. Each gives the
        change in some of the terms' variables, by name.

    Examples
    --------
    A one-way random-effects model:

    >>> with pm.Model():
    ...     terms = [FixedEffects("mu", np.ones(len(y)), sd=10), GroupEffects("effect", unit, sd=pm.HalfNormal.dist(1))]
    ...     latent = LatentGaussianModel(terms, NormalLikelihood(y, sd=pm.HalfNormal.dist(1)))
    ...     latent.define("y")
    ...     idata = pm.sample(step=LatentGaussianStep(latent))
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
        self.definition: Definition | None = None

        if not self.terms:
            raise InputError("A latent Gaussian model needs at least one term.")
        rows = len(likelihood.value)
        for term in self.terms:
            if term.design.shape[0] != rows:
                name = next(iter(term.shapes))
                raise InputError(f"'{name}' has {term.design.shape[0]} rows, but the likelihood has {rows}.")

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the tensors of the PyMC model."""
        return vars(self) | {"definition": None}

    @property
    def variables(self) -> list[str]:
        """The names of the free variables: those of the terms and of any noise, and all the hyperparameters."""
        hyperparameters = [each for term in self.terms for each in term.hyperparameters]
        hyperparameters += self.likelihood.hyperparameters
        names = [each.name for each in hyperparameters] + [name for term in self.terms for name in term.shapes]
        return names if self.noise is None else [*names, self.noise.scale.name, self.noise.name]

    def define(self, name: str, dims: str | None = None, *, offset: Any = None) -> Any:
        """Add the hyperparameters, the terms' variables and the observed variable to the current PyMC model.

        Parameters
        ----------
        name : str
            The name of the observed variable.
        dims : str, optional
            The dimension of the rows.
        offset : tensor_like, optional
            A scalar, or a value for each row, which is added to the linear predictor. It may be any function of the
            PyMC model's other variables.

        Returns
        -------
        tensor
            The observed variable.
        """
        predictor: Any = 0.0
        for term in self.terms:
            predictor = term.define(predictor)
        if self.noise is not None:
            predictor = self.noise.define(predictor, dims)

        rows = len(self.likelihood.value)
        if offset is not None:
            offset = broadcast_to_length(offset, rows, "offset")
            if offset.ndim > 1:
                raise InputError("`offset` must be a scalar or a vector.")
            predictor = predictor + offset

        observed = self.likelihood.define(name, predictor, checked_dims(name, (rows,), dims))
        self.definition = Definition(observed, offset)
        return observed

    def non_centred(self, model: pm.Model | None = None) -> pm.Model:
        """Return a copy of a PyMC model in which NUTS moves the terms' standardised values.

        That form suits NUTS where the data say little about each effect. The variables keep their names and meanings.

        Parameters
        ----------
        model : pymc.Model, optional
            The model in which `define` was called. By default, the model of the enclosing `with` block.

        Examples
        --------
        >>> idata = pm.sample(model=latent.non_centred(model))
        """
        names = [name for term in self.terms if term.scales for name in term.shapes]
        return with_standardised_values(pm.modelcontext(model), names)

    def shifted_by(self, offset: np.ndarray) -> "LatentGaussianModel":
        """Return the model with this added to its offset. It has its own copy of the data, and is not yet fitted."""
        likelihood = self.likelihood.take(np.arange(len(self.likelihood.value)))
        shifted = LatentGaussianModel(
            self.terms,
            likelihood,
            self.noise,
            automatic=self.automatic,
            jointly_updated=self.jointly_updated,
            lines=self.lines,
        )
        shifted.set_offset(likelihood.offset + offset)
        return shifted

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
        return self.values_of(dispersed_state(fitted, rng))

    def values_of(self, state: State) -> Values:
        """Return the values of the PyMC variables at a state of the sampler."""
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

        if self.automatic and self.noise is None:
            return Tuner(assembly, jointly_updated, self.lines).tune()
        return fit_whole_block(assembly, jointly_updated, self.lines)

    @property
    def blocks(self) -> dict[str, Block]:
        """The blocks of the field that are updated at once, by name."""
        return self.scheme.blocks
