"""The fast scheme of `hiv-svar`, as a list of moves."""

from collections.abc import Callable
from functools import partial

import numpy as np

from zoo.latent import LatentGaussianModel
from zoo.models.hiv.svar import paper
from zoo.models.hiv.svar.gibbs import eigenbasis, hamiltonian, latent, moves
from zoo.models.hiv.svar.gibbs.common import Regression
from zoo.models.hiv.svar.numerics.state import NO_BASIS, Areas, Basis
from zoo.numerics.poisson import Sites
from zoo.steps import MetropolisStep, Step
from zoo.steps.base import Values
from zoo.steps.compiled import Program
from zoo.steps.compound import Sweeps

SMALL_COMPONENT, FEW_CASES = 10, 4  # areas with data in a component; cases known in an area
PASSES = 4  # of the moves of W, which is slow, for each move of the field


def scheme(areas: Areas, basis: Basis) -> list[Step]:
    """With known log rates."""
    common = [Regression(areas).step()] if len(areas.terms) > 1 else []
    if areas.form == "common":
        return [*common, *paper.scheme(areas)[:-1], MetropolisStep("W", paper.Conditionals(areas).w, scale=0.1)]
    repeats = 2 * passes(areas) if common else 1  # that step costs as much as many of the others
    step = Program(areas.data._replace(basis=basis), areas.state, repeats=repeats).step
    names = ["beta_std", "sigma2", "tau2", *(["lam"] if areas.form == "spatial" else []), "W"]
    at_once = [step(hamiltonian.everything, *names, scales=0.3, target=0.75)] if len(basis.values) else []
    return [*common, step(moves.beta, "beta_std"), *_given_log_rates(areas, step), *at_once]


def passes(areas: Areas) -> int:
    """How many times the moves of `scheme` are worth making for one draw."""
    return 1 if moves_at_once(areas) else 3 if areas.form == "common" else 12


def poisson_scheme(areas: Areas, field: LatentGaussianModel) -> list[Step]:
    """The field's moves given W, and then those of W: given the log rates, and with them."""
    data = _latent_data(areas, field)
    step = Program(data, partial(_latent_state, areas), repeats=PASSES).step
    names = ["log_rate"] if areas.form == "common" else ["log_rate", "W"]
    levels = step(latent.open_levels, *names, scales=np.full(len(names), 1.5), target=np.nan)
    small = len(data.small_starts) - 1 if areas.form == "spatial" else 0
    return [
        *field.steps(),
        step(latent.log_rates, "log_rate"),
        *([levels] if len(data.open_areas) else []),
        *([step(latent.small_components, *names, scales=np.ones(small), target=np.nan)] if small else []),
        *([step(latent.LIFTED[moves.beta], "beta_std")] if len(areas.terms) == 1 else []),
        *_given_log_rates(areas, lambda move, *names, **kw: step(latent.LIFTED[move], *names, **kw)),
        step(latent.carried, "sigma2", "tau2", "W", "log_rate", scales=[0.1, 0.05], target=0.35),
    ]


def _given_log_rates(areas: Areas, step: Callable[..., Step]) -> list[Step]:
    """The moves of sigma2, W and its parameters, made into steps by `step`. There is none for a common W."""
    d, steps = areas.data, [step(moves.sigma2, "sigma2")]
    if areas.form != "common":
        steps.append(step(moves.w_by_area, "W", scales=np.full(len(d.seen), 2.4)))
        steps += [step(moves.w_unseen, "W")] if len(d.unseen) else []
    if areas.form != "spatial":
        return [*steps, step(moves.tau2, "tau2")]
    return [
        *steps,
        step(moves.w_by_component, "W", scales=np.full(len(d.graph.component_size), 2.4)),
        step(moves.rescale, "tau2", "W", scales=0.2),
        step(moves.lam_and_tau2, "lam", "tau2", scales=1.5),
    ]


def moves_at_once(areas: Areas) -> bool:
    """Whether `scheme` has the move on everything."""
    return areas.form != "common" and int(areas.graph.component_size.max()) <= eigenbasis.WIDEST


def fitted_basis(areas: Areas) -> Basis:
    """Shaped by two short runs, the first of the other moves alone. It is the same whatever the fit's seed."""
    if not moves_at_once(areas):
        return NO_BASIS
    v = {"beta_std": np.zeros(areas.panel.x.shape[1]), "sigma2": 1.0, "tau2": 0.5, "W": np.ones(areas.graph.n)}
    v |= {"lam": 0.5} if areas.form == "spatial" else {}
    for term in areas.terms[1:]:
        v |= {own.name: own.starts[0] for own in term.hyperparameters}
        v |= {name: np.zeros(shape) for name, shape in term.shapes.items()}
    basis, spectrum = NO_BASIS, eigenbasis.spectrum(areas.graph, areas.data.information)
    for count, thin in ((20, 10), (120, 1)):
        pilot = Sweeps(scheme(areas, basis))
        pilot.setup_chain(np.random.default_rng(0), 1, 1)
        v, drawn, _ = pilot.draws(pilot.draws(v, 5, thin)[0], count, thin)
        typical = {name: np.median(values, axis=0) for name, values in drawn.items()}
        basis = eigenbasis.fitted(spectrum, drawn, np.linalg.inv(paper.beta(areas.data, areas.state(typical))[0]))
    return basis


def _latent_data(areas: Areas, field: LatentGaussianModel) -> latent.Data:
    panel, counts, measured = areas.panel, field.likelihood.counts, field.pseudo_observations
    least = np.where(np.isnan(counts.value), counts.low, counts.value)
    open_areas = np.intersect1d(panel.unit, np.flatnonzero(np.bincount(panel.unit, least) < FEW_CASES))
    component = areas.graph.component if areas.form == "spatial" else np.arange(panel.n_units)
    with_data = np.bincount(component, panel.cells_per_unit > 0)[component]
    small = np.flatnonzero((with_data > 0) & (with_data <= SMALL_COMPONENT))
    small = small[np.argsort(component[small], kind="stable")]
    starts = np.append(np.unique(component[small], return_index=True)[1], len(small))
    return latent.Data(areas.data, counts, Sites(measured.value, measured.precision), open_areas, small, starts)


def _latent_state(areas: Areas, v: Values) -> latent.State:
    series, z = areas.state(v), np.array(v["log_rate"], float)
    w = series.W[:1] if areas.form == "common" else series.W
    return latent.State(*series[:4], w, z, series, np.empty((latent.ROWS, len(z))))
