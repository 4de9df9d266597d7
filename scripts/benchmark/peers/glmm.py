"""`glmm` for nutpie, in plain non-centred PyMC with the same priors, and as Bambi builds it."""

import time
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from scripts.benchmark.peers.base import Nutpie
from zoo.latent import BYM2Effect, GroupEffects, Spline
from zoo.models.glmm.model.family import MixedModel

# The wall time between two readings of the processor's clock.
POLLING_SECONDS = 0.05

BAMBI_FAMILIES = {"gaussian": "gaussian", "binomial": "bernoulli", "negative-binomial": "negativebinomial"}


class NutpieByProcessorTime(Nutpie):
    """Counts the CPU seconds of all the chains, rather than wall time."""

    def wait(self, running: Any, seconds: float) -> tuple[Any, float]:
        began = time.process_time()
        trace = None
        while trace is None and time.process_time() - began < seconds:
            with suppress(TimeoutError):
                trace = running.wait(timeout=POLLING_SECONDS)
        return trace, time.process_time() - began


def _grouped(term: GroupEffects, peer: pm.Model) -> Any:
    for hyperparameter in term.hyperparameters:
        hyperparameter.define()
    raw = pm.Normal(f"{term.name}_raw", shape=term.shapes[term.name])
    if term.x is None:
        return pm.Deterministic(term.name, peer[term.scales[0].name] * raw)[term.group]
    effects = pm.Deterministic(term.name, raw @ term.covariance_root(peer).T)
    return (effects[term.group] * term.x).sum(axis=1)


def _smooth(term: Spline) -> Any:
    sds = pt.switch(np.arange(term.size) == 0, term.slope_sd, term.scale.define())
    coefficients = pm.Deterministic(term.name, sds * pm.Normal(f"{term.name}_raw", shape=term.size))
    return pt.dot(term.basis(term.x), coefficients)


def _spatial(term: BYM2Effect) -> Any:
    """The spatial part is whitened in the eigenbasis of the graph, which must be connected."""
    eigenvalues, eigenvectors = np.linalg.eigh(term.graph.laplacian.toarray())
    root = eigenvectors[:, 1:] / np.sqrt(eigenvalues[1:])
    root /= np.exp(np.log((root**2).sum(axis=1)).mean() / 2)

    phi = term.phi.define()
    spatial = pt.dot(root, pm.Normal(f"{term.name}_spatial", shape=root.shape[1]))
    independent = pm.Normal(f"{term.name}_independent", shape=len(root))
    effects = term.scale.define() * (pt.sqrt(phi) * spatial + pt.sqrt(1 - phi) * independent)
    return pm.Deterministic(term.name, effects)[term.area]


def non_centred(model: MixedModel) -> Nutpie:
    """Return the peer of a model whose terms are grouped, smooth or BYM2."""
    likelihood = model.latent.likelihood
    with pm.Model(coords=model.terms.coords) as peer:
        eta = model.terms.fixed.define(likelihood.offset)
        for part in model.terms.parts:
            if isinstance(part.term, GroupEffects):
                eta += _grouped(part.term, peer)
            elif isinstance(part.term, Spline):
                eta += _smooth(part.term)
            else:
                assert isinstance(part.term, BYM2Effect)
                eta += _spatial(part.term)

        scales = [hyperparameter.define() for hyperparameter in likelihood.hyperparameters]
        y = model.observed_data
        match model.data.outcome.likelihood:
            case "gaussian":
                pm.Normal("y", eta, scales[0], observed=y)
            case "binomial":
                pm.Bernoulli("y", logit_p=eta, observed=y)
            case "poisson":
                pm.Poisson("y", pt.exp(eta), observed=y)
            case "negative-binomial":
                pm.NegativeBinomial("y", mu=pt.exp(eta), alpha=scales[0] ** -2, observed=y)
    return NutpieByProcessorTime(peer)


def by_bambi(table: pd.DataFrame, formula: str, likelihood: str) -> tuple[Nutpie, list[str]]:
    """Return the peer with Bambi's own model and default priors, and the variables that Bambi reports."""
    import bambi

    model = bambi.Model(formula, table, family=BAMBI_FAMILIES[likelihood])
    model.build()
    built = model.backend.model
    parent = model.family.likelihood.parent
    names = [each.name for each in [*built.free_RVs, *built.deterministics]]
    reported = [name for name in names if name != parent and not name.endswith("_offset")]
    return NutpieByProcessorTime(built, compiling={"var_names": reported}), reported
