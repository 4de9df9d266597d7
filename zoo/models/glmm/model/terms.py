"""The formula as a sum of the terms of `zoo.latent`, with their likelihood."""

import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from zoo.io.formulas.mixed import Seasonal
from zoo.latent import (
    AR1Effect,
    AR2Effect,
    BinomialLikelihood,
    BYM2Effect,
    FixedEffects,
    GroupEffects,
    LatentGaussianModel,
    LerouxEffect,
    NegativeBinomialLikelihood,
    NormalLikelihood,
    PoissonLikelihood,
    RandomWalk,
    SeasonalCycle,
    Spline,
)
from zoo.latent.likelihoods import Likelihood
from zoo.latent.prediction import FittedRows
from zoo.latent.terms import NewEffect, Term
from zoo.models.base import Draws
from zoo.models.glmm.data import MixedData
from zoo.models.glmm.data.layouts import GroupedLayout, Layout, SmoothLayout, SpatialLayout, TemporalLayout
from zoo.models.glmm.data.response import Outcome
from zoo.models.glmm.data.rows import Rows
from zoo.models.glmm.model.scaling import ScaledPriors
from zoo.models.glmm.spec import SPEC
from zoo.models.spec import Priors
from zoo.numerics.leroux import LerouxPrecision
from zoo.numerics.poisson import Counts
from zoo.numerics.waves import harmonics

OBSERVED = "response"

# The dimension of each parameter that has a value for each term, or for each pair of effects.
DIMS = {
    "sd": "effect",
    "corr": "pair",
    "rho": "ar1_term",
    "partial": "ar2_term",
    "lam": "leroux_term",
    "phi": "bym2_term",
}

# No column may give its name to a dimension or a variable if the model or ArviZ has that name.
_RESERVED = {
    *SPEC.variables,
    *DIMS.values(),
    OBSERVED,
    "beta_std",
    "overdispersion",
    "covariate",
    "row",
    "chain",
    "draw",
}


def _names_after(text: str) -> Iterator[str]:
    """Yield identifiers such as ar1_year, ar1_year_2 and so on, since NetCDF and PyTensor refuse some other names."""
    stem = re.sub(r"\W+", "_", text).strip("_")
    if not stem[:1].isalpha():
        stem = f"column_{stem}"
    yield stem
    yield from (f"{stem}_{number}" for number in itertools.count(2))


def _extends(name: str, term_name: str) -> bool:
    """Return whether a name is a term's, or may be that of one of the term's other variables."""
    suffix = r"(_centred)?(_(sd|corr|slope_sd|rho|partial|lam|phi|contrasts|contrasts_dim)(_[0-9]+)*)?"
    return re.fullmatch(re.escape(term_name) + suffix, name) is not None


class Part(NamedTuple):
    """One term of the formula, beside the fixed effects.

    Attributes
    ----------
    layout : Layout
    term : Term
    name : str
        The PyMC variable that holds the term's values, in the user's units.
    dims : tuple of str
    """

    layout: Layout
    term: Term
    name: str
    dims: tuple[str, ...]


class MixedTerms:
    """The terms and the likelihood of one formula on one data set.

    The terms of `zoo.latent` have mean zero. So `beta_std` holds how far the standardised coefficients lie from their
    prior means, and the likelihood's offset includes what those means add to each row.

    Attributes
    ----------
    data : MixedData
    priors : ScaledPriors
    prior_mean : (covariate,) array
    fixed : FixedEffects
    parts : list of Part
    coords : dict
    latent : LatentGaussianModel
    fitted : FittedRows
    """

    def __init__(self, data: MixedData, priors: Priors) -> None:
        self.data = data
        self.priors = ScaledPriors(data, priors)
        self.coords: dict[str, list[Any]] = {"covariate": data.design.names}
        self._variables: list[str] = []
        self._graph: LerouxPrecision | None = None

        self.prior_mean, prior_sd = self.priors.coefficients()
        self.fixed = FixedEffects("beta_std", data.x, sd=prior_sd, dims="covariate")
        self.parts = [self._part(layout) for layout in data.layouts]

        self._scale: Any = None
        if data.outcome.likelihood == "gaussian":
            self._scale = self.priors.sigma()
        elif data.outcome.likelihood == "negative-binomial":
            self._scale = self.priors.dispersion()

        likelihood = self.likelihood_of(data.outcome, data.offset + data.x @ self.prior_mean)
        self.latent = LatentGaussianModel([self.fixed, *(part.term for part in self.parts)], likelihood)
        self.fitted = FittedRows(self.latent)

    def likelihood_of(self, outcome: Outcome, offset: np.ndarray) -> Likelihood:
        """Return the likelihood of some rows, given their whole offsets."""
        if outcome.likelihood == "gaussian":
            return NormalLikelihood(outcome.value.copy(), self._scale, offset=offset)

        counts = Counts(outcome.value.copy(), outcome.low, outcome.high, offset)
        if outcome.likelihood == "binomial":
            return BinomialLikelihood(counts._replace(trials=outcome.trials))
        if outcome.likelihood == "poisson":
            return PoissonLikelihood(counts)
        return NegativeBinomialLikelihood(counts, self._scale)

    def effects_at(self, rows: Rows, draws: Draws, rng: np.random.Generator) -> tuple[list[NewEffect], np.ndarray]:
        """Return each term's effect in any rows, and what the prior means add to those rows."""
        x = self.data.design.matrix(rows.covariates, rows.place)
        effects = [self.fixed.for_new_rows(draws, rng, x)]
        for part in self.parts:
            effects.append(part.term.for_new_rows(draws, rng, **part.layout.arguments(rows)))
        return effects, x @ self.prior_mean

    def _dim(self, text: str, labels: list[Any]) -> str:
        """Return a dimension that is named after `text` and has these labels, and add it to `coords` if it is new."""
        for name in _names_after(text):
            if name in _RESERVED or self._has_variable(name):
                continue
            if name not in self.coords:
                self.coords[name] = labels
            if self.coords[name] == labels:
                return name
        raise AssertionError("The names never run out.")

    def _new_variable(self, text: str) -> str:
        """Return a name for a term's values. The term's other variables add suffixes to that name."""
        for name in _names_after(text):
            is_taken = any(_extends(taken, name) for taken in (*_RESERVED, *self.coords, *self._variables))
            if not is_taken and not self._has_variable(name):
                self._variables.append(name)
                return name
        raise AssertionError("The names never run out.")

    def _has_variable(self, name: str) -> bool:
        return any(_extends(name, taken) for taken in self._variables)

    def _part(self, layout: Layout) -> Part:
        text = f"effect {layout.factor.name}" if isinstance(layout, GroupedLayout) else layout.term.label
        name = self._new_variable(text)
        arguments = layout.arguments(self.data.rows)
        match layout:
            case GroupedLayout():
                return self._grouped(layout, name, arguments)
            case SmoothLayout():
                return self._smooth(layout, name, arguments)
            case TemporalLayout():
                return self._temporal(layout, name, arguments)
            case SpatialLayout():
                return self._spatial(layout, name, arguments)

    def _grouped(self, layout: GroupedLayout, name: str, arguments: dict[str, Any]) -> Part:
        dims: tuple[str, ...] = (self._dim(layout.factor.name, layout.factor.labels),)
        if layout.slopes is not None:
            dims += (self._dim(f"{name} column", layout.column_names),)

        spreads = np.sqrt(np.mean(layout.columns(self.data.rows) ** 2, axis=0))
        sds = [self.priors.sd(label, spread) for label, spread in zip(layout.sd_labels, spreads, strict=True)]
        correlation: dict[str, Any] = {"correlated": False}
        if layout.pairs:
            correlation = {"correlated": True, "eta": self.priors.lkj_shape(layout.term.label)}

        free_name = f"{name}_centred" if layout.is_centred else name
        return Part(layout, GroupEffects(free_name, sd=sds, dims=dims, **arguments, **correlation), name, dims)

    def _smooth(self, layout: SmoothLayout, name: str, arguments: dict[str, Any]) -> Part:
        dims = (self._dim(f"{name} basis", list(range(1, layout.size))),)
        slope_sd = self.priors.line_sd(layout.term.label)
        sd = self.priors.sd(layout.term.label)
        return Part(layout, Spline(name, k=layout.size, sd=sd, slope_sd=slope_sd, dims=dims, **arguments), name, dims)

    def _temporal(self, layout: TemporalLayout, name: str, arguments: dict[str, Any]) -> Part:
        label = layout.term.label
        calendar = layout.calendar
        dims: tuple[str, ...]
        if isinstance(layout.term, Seasonal):
            length = layout.term.length
            n_waves = harmonics(np.zeros(1), length).shape[1]
            dims = (self._dim(f"{name} basis", list(range(1, n_waves + 1))),)
            sd = self.priors.sd(label)
            return Part(layout, SeasonalCycle(name, length=length, sd=sd, dims=dims, **arguments), name, dims)

        dims = (self._dim(calendar.column, calendar.labels),)
        if layout.by is not None:
            dims = (self._dim(layout.by.name, layout.by.labels), *dims)
        if layout.kind == "ar1":
            sd = self.priors.sd(label)
            rho = self.priors.correlation(f"{name}_rho", label)
            return Part(layout, AR1Effect(name, sd=sd, rho=rho, dims=dims, **arguments), name, dims)
        if layout.kind == "ar2":
            sd = self.priors.sd(label)
            rho = self.priors.correlation(f"{name}_rho", label)
            partial = self.priors.correlation(f"{name}_partial", label, "partial")
            return Part(layout, AR2Effect(name, sd=sd, rho=rho, partial=partial, dims=dims, **arguments), name, dims)

        order = 2 if layout.kind == "rw2" else 1
        sd = self.priors.sd(label, RandomWalk.spread(calendar.size, order))
        time_sd = np.arange(calendar.size).std()
        slope_sd = None
        if order == 2 and layout.by is None:
            slope_sd = self.priors.line_sd(label, time_sd)
        elif order == 2:
            slope_sd = self.priors.sd(layout.sd_labels[1], time_sd)
        return Part(layout, RandomWalk(name, order=order, sd=sd, slope_sd=slope_sd, dims=dims, **arguments), name, dims)

    def _spatial(self, layout: SpatialLayout, name: str, arguments: dict[str, Any]) -> Part:
        label = layout.term.label
        if self._graph is None:
            self._graph = LerouxPrecision(len(layout.areas), layout.edges)
        dims: tuple[str, ...] = (self._dim(layout.areas.name, layout.areas.labels),)
        sd = self.priors.sd(label)
        if layout.term.kind == "bym2":
            phi = self.priors.dependence(f"{name}_phi", "phi", label)
            return Part(layout, BYM2Effect(name, graph=self._graph, sd=sd, phi=phi, dims=dims, **arguments), name, dims)

        lam = self.priors.dependence(f"{name}_lam", "lam", label)
        rho = None
        if layout.calendar is not None:
            dims += (self._dim(layout.calendar.column, layout.calendar.labels),)
            rho = self.priors.correlation(f"{name}_rho", label)
        term = LerouxEffect(name, graph=self._graph, sd=sd, lam=lam, rho=rho, dims=dims, **arguments)
        return Part(layout, term, name, dims)
