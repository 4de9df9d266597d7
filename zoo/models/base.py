"""The contract that every model meets. The workflow, the report and the shared tests use nothing else.

A model defines its density, starts, lists its steps, scores each observation and predicts. What only some models do
is a declaration on `Model` or a protocol below it.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors
from scipy.special import ndtr

from zoo.errors import InputError
from zoo.io.formulas.design import Design
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table
from zoo.models.content import LEVEL, Section
from zoo.models.density import DensityGuard
from zoo.models.spec import ModelSpec, Options, Priors
from zoo.models.wording import readable
from zoo.steps import Step

type Draws = dict[str, np.ndarray]  # by variable, with all chains' draws along the first axis


class Effort(NamedTuple):
    """The first round of a default run: draws kept and warm-up draws for each chain, and sweeps for each draw."""

    draws: int = 1000
    tune: int = 1000
    thin: int = 1


class Question(NamedTuple):
    """What is asked of a prediction. A model is asked for no total or threshold that it does not declare."""

    horizon: int | None = None
    table: Table | None = None
    level: float = LEVEL
    total_by: str | None = None
    threshold: float | None = None
    count_threshold: float | None = None


class Check(NamedTuple):
    """One way in which a model may not suit the data."""

    name: str
    passed: bool
    detail: str  # one sentence, with the figure
    remedy: str = ""  # if it fails: flags to add, or what not to rely on

    def __str__(self) -> str:
        return f"{self.name}: {self.detail} {self.remedy}"


class Pointwise(NamedTuple):
    """Each observation given all the others, as (draw, observation) arrays."""

    log_density: np.ndarray
    cdf: np.ndarray | None = None  # at the observed value; a count takes a random share of its own chance
    copies: np.ndarray | None = None  # a draw from that very distribution, with any further axes that the data have

    @classmethod
    def normal(
        cls, observed: np.ndarray, mean: np.ndarray, sd: np.ndarray, rng: np.random.Generator | None = None
    ) -> "Pointwise":
        standard, copies = (observed - mean) / sd, None if rng is None else rng.normal(mean, sd)
        return cls(-0.5 * (standard**2 + np.log(2 * np.pi)) - np.log(sd), ndtr(standard), copies)


class Model(ABC):
    """A model built for one data set. Users need `pymc`, `steps` and `initvals`; the rest is internal."""

    observed: str  # the observed variable's name in `pymc`
    observed_label: str  # and what to call it on an axis
    observation_dim: str  # the dimension of the pointwise log-likelihood
    totals: tuple[str, ...] = ()  # what `predict` can add up by
    thresholds = False  # whether `predict` gives the chance of passing one

    def __init__(self, spec: ModelSpec, dataset: Dataset, options: Options, priors: Priors, data: Any) -> None:
        self.spec, self.dataset, self.options, self.priors = spec, dataset, options, priors
        self.notes: list[str] = [*dataset.notes, *data.notes]
        self.warnings: list[str] = [*dataset.warnings, *data.warnings]
        self.designs: list[Design] = [data.design] if getattr(data, "design", None) else []  # `setup` may add more
        self.setup(data)

    def setup(self, data: Any) -> None:  # noqa: B027
        """Keep what the spec's `prepare` made of the table."""

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("pymc", "_density")}

    def __repr__(self) -> str:
        return f"<{self.spec.name} model of {self.dataset.source}>"

    def readable(self, text: str) -> str:
        """A quantity or a sentence, with the coefficients of its `designs` as a person would write them."""
        return readable(text, *self.designs)

    @cached_property
    def pymc(self) -> pm.Model:
        """The whole model, likelihood included."""
        with pm.Model(model=None) as model:
            self.define(model)
        self._density = DensityGuard(self.spec.name, model)
        return model

    def steps(self, sampler: str = "gibbs") -> list[Step]:
        """A new list of the steps of one sweep, in order, for `pm.sample(step=...)`.

        They sample the model as it was built, so they refuse one whose density has been changed since.
        """
        if self.spec.check_sampler(sampler, self.options) == "nuts":
            raise InputError("NUTS needs no list of steps: call pm.sample() without one.")
        with self.pymc:
            self._density.check(self.pymc)
            scheme = self.scheme(sampler)
        for step in scheme:
            step.guards = (self._density,)
        missing = {rv.name for rv in self.pymc.free_RVs} - {name for step in scheme for name in step.names}
        if missing:  # PyMC would quietly assign a step of its own
            raise RuntimeError(f"The {sampler} scheme of {self.spec.name} has no step for {sorted(missing)}.")
        return scheme

    def initvals(self, chains: int = 4, seed: Any = None) -> list[dict[str, Any]]:
        """A dispersed start for each chain, for `pm.sample(initvals=...)`."""
        return [self.start(rng) for rng in np.random.default_rng(seed).spawn(chains)]

    @property
    def reported(self) -> list[str]:
        """The identified quantities: those that are summarised and must converge."""
        left_out = {self.observed, *self.dataset.absent_variables}
        return [name for name in self.spec.variables if name in self.pymc.named_vars and name not in left_out]

    @property
    def title(self) -> str:
        return self.spec.title

    @property
    def headline(self) -> tuple[str, ...]:
        """The spec's, unless the options change what matters."""
        return self.spec.headline

    @property
    def stored(self) -> list[str]:
        """What a run keeps: the reported quantities and every parent of the likelihood."""
        return list(dict.fromkeys([*self.reported, *(rv.name for rv in self.pymc.free_RVs)]))

    def top_priors(self) -> dict[str, Any]:
        """The distribution of each stored variable at the top of the hierarchy. These are the priors that a
        sensitivity check scales: scaling the levels below would change the model itself."""
        free = self.pymc.free_RVs
        return {rv.name: rv for rv in free if set(free).isdisjoint(ancestors(rv.owner.inputs))}

    @abstractmethod
    def define(self, model: pm.Model) -> None:
        """Add coordinates and variables to `model`, which is the current context."""

    @abstractmethod
    def scheme(self, sampler: str) -> list[Step]:
        """The steps of `gibbs` or `paper`, made in the model's context."""

    @abstractmethod
    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        """A starting value for every free variable, spread more widely than the posterior."""

    @abstractmethod
    def effort(self, sampler: str) -> Effort:
        """The default length of a run."""

    @property
    @abstractmethod
    def response(self) -> np.ndarray:
        """The observed variable's values. The steps read this very array, so the joint-distribution check
        can write simulated data into it while all else that came from the data stays frozen."""

    @property
    def observed_data(self) -> np.ndarray:
        """The response as ArviZ is given it. Only integers count as discrete there."""
        return self.response.astype(self.pymc[self.observed].dtype)

    @property
    def observations(self) -> list[str]:
        """The labels of the pointwise log-likelihood."""
        return list(self.pymc.coords[self.observation_dim])

    @abstractmethod
    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        """The leave-one-out densities of a run of observations, and with `rng` their `copies`."""

    def loo_obstacle(self) -> str | None:
        """Why leave-one-out scores of this fit would mislead, if they would."""
        return None

    @abstractmethod
    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """A new copy of the observed variable for each draw."""

    def coarsened(self, data: np.ndarray) -> np.ndarray:
        """The observed variable or copies of it, with one value for all those that the data do not tell apart."""
        return data

    def checked(self, data: np.ndarray) -> tuple[str, np.ndarray]:
        """What the posterior predictive check shows of the observed variable or a copy, and its label."""
        return self.observed_label, data[np.isfinite(self.response)]

    @abstractmethod
    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        """Predictions with central intervals. `attrs["notes"]` lists assumptions."""

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        """Results that are not draws of a variable, under names that the spec declares."""
        return {}

    def checks_of_data(self) -> list[Check]:
        """Those that need no posterior, so that a model that is only built or backtested can warn of them too."""
        return []

    def checks(self, draws: Draws, rng: np.random.Generator) -> list[Check]:
        """The rest of its own. The workflow adds the two that all models get."""
        return []

    def checks_of_loo(self, pit: np.ndarray) -> list[Check]:
        """Those of where each observation falls in its leave-one-out distribution, if `pointwise` gives a CDF."""
        return []

    def answer(self, draws: Draws, tables: dict[str, pd.DataFrame]) -> list[str]:
        """The result as a user would quote it, in a few sentences. The first is the one that matters most."""
        return []

    @abstractmethod
    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        """The model's own part of the report."""

    @abstractmethod
    def methods(self) -> str:
        """The model and its priors, in a paragraph fit for a paper."""


@runtime_checkable
class Backtests(Protocol):
    """A model whose spec says that it `forecasts`."""

    def backtest(self, draws: Draws, held_out: Table, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        """For each of the spec's `scored`: a row for each method and observation, with its `horizon` and
        `zoo.numerics.scores`' columns."""


@runtime_checkable
class HasCriteria(Protocol):
    """A model whose literature compares fits by DIC."""

    def criteria(self, draws: Draws) -> dict[str, float]:
        """`dic` and `p_dic`."""


def flatten(posterior: xr.Dataset | xr.DataTree) -> Draws:
    """Views of the draws with chains end to end."""
    return {str(name): v.values.reshape(-1, *v.shape[2:]) for name, v in posterior.data_vars.items()}


def thinned(draws: Draws, most: int) -> Draws:
    """At most `most` evenly spaced draws."""
    return {name: values[:: -(-len(values) // most)] for name, values in draws.items()}
