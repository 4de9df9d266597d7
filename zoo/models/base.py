"""The contract that every model meets. The workflow, the report and the shared tests use nothing else of a model.

A model defines its density, gives starting values, lists its steps, scores each observation and predicts. What only
some models do is declared by an attribute of `Model`, or by one of the protocols that follow it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors

from zoo.errors import InputError
from zoo.io.formulas.design import Design
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table
from zoo.models.content import Section
from zoo.models.density import DensityGuard
from zoo.models.headline import Result
from zoo.models.level import DEFAULT_LEVEL
from zoo.models.spec import ModelSpec, Options, Priors
from zoo.models.wording import readable
from zoo.numerics.pointwise import Pointwise
from zoo.steps import Step

type Draws = dict[str, np.ndarray]  # by variable, with all the chains' draws along the first axis


class Effort(NamedTuple):
    """The first round of a default run."""

    draws: int = 1000  # kept from each chain
    tune: int = 1000  # warm-up draws of each chain
    thin: int = 1  # sweeps in each draw


class Question(NamedTuple):
    """The arguments of `zoo.Fit.predict`. A model is asked only for the kinds of answer that it declares."""

    horizon: int | None = None
    table: Table | None = None  # the rows to predict at
    level: float = DEFAULT_LEVEL
    total_by: str | None = None
    threshold: float | None = None
    count_threshold: float | None = None
    quantiles: tuple[float, ...] | None = None  # increasing probabilities, in place of the interval
    hub: str | None = None  # the target of a forecast hub, for which to make a submission


class Check(NamedTuple):
    """The result of checking one way in which a model may not suit the data."""

    name: str
    passed: bool
    detail: str  # one sentence, with the figure
    remedy: str = ""  # shown if the check fails: flags to add, or what not to rely on

    def __str__(self) -> str:
        return f"{self.name}: {self.detail} {self.remedy}"


class Model(ABC):
    """A model that is built for one data set. Users need `pymc`, `steps` and `initvals`; the rest is internal.

    Parameters
    ----------
    spec : ModelSpec
    dataset : Dataset
    options, priors : dict
        Checked, and with every default filled in.
    data : object
        What the spec's `prepare` made of the dataset. It has `notes` and `warnings`, and may have a `design`.

    Attributes
    ----------
    observed : str
        The observed variable's name in `pymc`.
    observed_label : str
        What to call the observed variable on an axis.
    observation_dim : str
        The dimension of the pointwise log-likelihood.
    totals : tuple of str
        What `predict` can add up by.
    thresholds : bool
        Whether `predict` gives the probability of passing a threshold.
    gives_quantiles : bool
        Whether `predict` gives any quantiles that are asked for.
    notes, warnings : list of str
        What was read, inferred and left out, and what is in doubt.
    designs : list of Design
        The designs whose coefficients `readable` respells. `setup` may add to them.
    """

    observed: str
    observed_label: str
    observation_dim: str
    totals: tuple[str, ...] = ()
    thresholds = False
    gives_quantiles = False

    def __init__(self, spec: ModelSpec, dataset: Dataset, options: Options, priors: Priors, data: Any) -> None:
        self.spec = spec
        self.dataset = dataset
        self.options = options
        self.priors = priors
        self.notes: list[str] = [*dataset.notes, *data.notes]
        self.warnings: list[str] = [*dataset.warnings, *data.warnings]
        self.designs: list[Design] = [data.design] if getattr(data, "design", None) else []
        self.setup(data)

    def setup(self, data: Any) -> None:  # noqa: B027
        """Keep what the spec's `prepare` made of the table."""

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the PyMC model, which is quicker to build again than to pickle."""
        return {name: value for name, value in vars(self).items() if name not in ("pymc", "_density")}

    def __repr__(self) -> str:
        return f"<{self.spec.name} model of {self.dataset.source}>"

    # What users call

    @cached_property
    def pymc(self) -> pm.Model:
        """The whole model, likelihood included."""
        with pm.Model(model=None) as model:
            self.define(model)
        self._density = DensityGuard(self.spec.name, model)
        return model

    def steps(self, sampler: str = "gibbs") -> list[Step]:
        """Make the steps of one sweep, in order, for ``pm.sample(step=...)``.

        Parameters
        ----------
        sampler : {"gibbs", "paper"}

        Returns
        -------
        list of Step
            New steps, which sample the model as it was built.

        Raises
        ------
        InputError
            If the model has no such sampler, or the density of `pymc` has been changed since it was built.

        Examples
        --------
        >>> with model.pymc:
        ...     idata = pm.sample(step=model.steps(), initvals=model.initvals(), chains=4)
        """
        if self.spec.check_sampler(sampler, self.options) == "nuts":
            raise InputError("NUTS needs no list of steps: call pm.sample() without one.")

        with self.pymc:
            self._density.check(self.pymc)
            steps = self.scheme(sampler)

        updated = set()
        for step in steps:
            step.guards = (self._density,)
            updated.update(step.names)

        # PyMC would quietly give a forgotten variable a step of its own.
        forgotten = sorted(rv.name for rv in self.pymc.free_RVs if rv.name not in updated)
        if forgotten:
            raise RuntimeError(f"The {sampler} scheme of {self.spec.name} has no step for {forgotten}.")
        return steps

    def initvals(self, chains: int = 4, seed: Any = None) -> list[dict[str, Any]]:
        """Draw dispersed starting values for each chain, for ``pm.sample(initvals=...)``.

        Parameters
        ----------
        chains : int
        seed : int or np.random.Generator, optional
        """
        return [self.start(rng) for rng in np.random.default_rng(seed).spawn(chains)]

    # The density and its sampler

    @abstractmethod
    def define(self, model: pm.Model) -> None:
        """Add coordinates and variables to `model`, which is the current context."""

    @abstractmethod
    def scheme(self, sampler: str) -> list[Step]:
        """Make the steps of `gibbs` or `paper`. The model is the current context."""

    def for_nuts(self) -> pm.Model:
        """Give `pymc`, or a copy whose variables have transforms under which NUTS mixes better."""
        return self.pymc

    @abstractmethod
    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        """Draw a starting value for every free variable, spread more widely than the posterior."""

    @abstractmethod
    def effort(self, sampler: str) -> Effort:
        """Give the default length of a run."""

    # The variables

    @property
    def variables(self) -> Mapping[str, str]:
        """The variables that may be reported, with their meanings. They are the spec's, unless the data name more."""
        return self.spec.variables

    @property
    def reported(self) -> list[str]:
        """The identified variables, which are summarised and must converge."""
        left_out = {self.observed, *self.dataset.absent_variables}
        return [name for name in self.variables if name in self.pymc.named_vars and name not in left_out]

    @property
    def stored(self) -> list[str]:
        """The variables that a run keeps: the reported ones, and every parent of the likelihood."""
        return list(dict.fromkeys([*self.reported, *(rv.name for rv in self.pymc.free_RVs)]))

    @property
    def headline(self) -> tuple[str, ...]:
        """The variables that must not lean on the prior. They are the spec's, unless the options change that."""
        return self.spec.headline

    @property
    def quotes_intercept(self) -> bool:
        """Whether the intercept is the fit's answer. Otherwise its dependence on the prior is only a remark."""
        return False

    @property
    def negligible_share(self) -> float:
        """The share of its value by which a headline quantity may move with the prior, however precise it is."""
        return 0.0

    @property
    def tolerated_shift(self) -> float:
        """The posterior SDs by which a headline quantity may move with the prior, if more than ArviZ would allow."""
        return 0.0

    def top_priors(self) -> dict[str, Any]:
        """Give the distribution of each stored variable at the top of the hierarchy, by name.

        These are the priors that a sensitivity check scales. Scaling the levels below would change the model itself.
        """
        free_rvs = set(self.pymc.free_RVs)
        return {rv.name: rv for rv in self.pymc.free_RVs if free_rvs.isdisjoint(ancestors(rv.owner.inputs))}

    # The observations

    @property
    @abstractmethod
    def response(self) -> np.ndarray:
        """The observed variable's values.

        The steps read this very array, so the joint distribution test can write simulated data into the array while
        all else that came from the data stays frozen.
        """

    @property
    def observed_data(self) -> np.ndarray:
        """The response in the type that ArviZ is given, since ArviZ takes only integers for discrete."""
        return self.response.astype(self.pymc[self.observed].dtype)

    @property
    def observations(self) -> list[str]:
        """The labels of the pointwise log-likelihood."""
        return list(self.pymc.coords[self.observation_dim])

    @abstractmethod
    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        """Score a range of observations for leave-one-out and, given `rng`, draw replicates of them."""

    def loo_obstacle(self) -> str | None:
        """Say why leave-one-out scores of this fit would mislead, if they would."""
        return None

    @abstractmethod
    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Draw the observed variable from the posterior predictive distribution, once for each draw."""

    def coarsened(self, data: np.ndarray) -> np.ndarray:
        """Censor the response, or replicates of it, so that values which the data do not tell apart become one."""
        return data

    def checked(self, data: np.ndarray) -> tuple[str, np.ndarray]:
        """Give the label and the values that the posterior predictive plot shows of the response or of a replicate."""
        return self.observed_label, data[np.isfinite(self.response)]

    # Results

    @abstractmethod
    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        """Predict, with central intervals. The result's ``attrs["notes"]`` lists any assumptions."""

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        """Compute the results that are not draws of a variable, under names that the spec declares."""
        return {}

    def results(self, draws: Draws, tables: dict[str, pd.DataFrame], rng: np.random.Generator) -> list[Result]:
        """List the headline quantities under readable names. If there are none, the run lists its variables."""
        return []

    def checks_of_data(self) -> list[Check]:
        """Make the checks that need no posterior, of which a model that is only built or backtested warns too."""
        return []

    def checks(self, draws: Draws, rng: np.random.Generator) -> list[Check]:
        """Make the model's posterior checks. The workflow adds the two checks that all models get."""
        return []

    def checks_of_loo(self, pit: np.ndarray) -> list[Check]:
        """Make checks of the leave-one-out probability integral transforms, if `pointwise` gives a CDF."""
        return []

    # Words

    @property
    def title(self) -> str:
        """The title of the report."""
        return self.spec.title

    def readable(self, text: str) -> str:
        """Respell the coefficients in a quantity or a sentence as a person would write them."""
        return readable(text, *self.designs)

    def answer(self, draws: Draws, tables: dict[str, pd.DataFrame]) -> list[str]:
        """State the result as a user would quote it, in a few sentences, the most important first.

        `tables` has the model's own tables, and its `results` under that name. A terminal shows three sentences.
        """
        return []

    @abstractmethod
    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        """Make the model's own part of the report."""

    @abstractmethod
    def methods(self) -> str:
        """Describe the model and its priors, in a paragraph fit for a paper."""


@runtime_checkable
class Backtests(Protocol):
    """A model whose spec says that it `forecasts`."""

    def backtest(self, draws: Draws, held_out: Table, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        """Score forecasts of held-out rows.

        Returns
        -------
        dict of pd.DataFrame
            A table for each of the spec's `scored`, with a row for each `method` and observation. The other columns
            are `horizon` and those of `zoo.numerics.scores`.
        """


@runtime_checkable
class Submits(Protocol):
    """A model whose forecasts can be sent to a forecast hub."""

    def submission(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        """Forecast the target `question.hub`, in the hubverse's columns. The `attrs` have "notes" and "warnings"."""


@runtime_checkable
class HasCriteria(Protocol):
    """A model whose literature compares fits by the deviance information criterion."""

    def criteria(self, draws: Draws) -> dict[str, float]:
        """Compute `dic` and its effective number of parameters, `p_dic`."""


def flatten(posterior: xr.Dataset | xr.DataTree) -> Draws:
    """Give views of a posterior's draws, with the chains end to end."""
    return {
        str(name): variable.values.reshape(-1, *variable.shape[2:]) for name, variable in posterior.data_vars.items()
    }


def thinned(draws: Draws, most: int) -> Draws:
    """Keep at most `most` evenly spaced draws."""
    return {name: values[:: math.ceil(len(values) / most)] for name, values in draws.items()}
