"""The lists of steps that make the `gibbs` scheme of `hiv-svar`.

The paper proposes all of W at once, which stalls as the areas grow in number. These steps replace that proposal.

These steps hold the log rates fixed, and serve both likelihoods (`moves`):

- `beta` and `sigma2` are conjugate draws. So is `tau2`, which is a step of its own unless rho is spatial.
- `w_by_area` is single-site Metropolis, and `w_unseen` draws the W of all areas without data as one Gaussian block.
  Neither is used if rho is common.

A spatial rho adds these (`moves`):

- `w_by_component` shifts each connected component of the graph, and `rescale` stretches W along with tau2. Both are
  group moves (Liu and Sabatti 2000, "Generalised Gibbs sampler and multigrid Monte Carlo for Bayesian computation").
- `lam_and_tau2` is Metropolis on lam with tau2 integrated out, followed by a draw of tau2.

With observed log rates there are also:

- `W` (`moves.w_common`), if rho is common, which is random-walk Metropolis on the one W.
- `everything` (`hamiltonian`), if `uses_hmc`, which is HMC on beta, sigma2, tau2, lam and W together. W is partially
  non-centred in the eigenbasis of the graph's Laplacian.
- `common` (`regression`), with any shared terms and for any form of rho. It is a joint block update of beta, those
  terms and their hyperparameters (Knorr-Held and Rue 2002, "On block updating in Markov random field models for
  disease mapping").

With observed counts, `zoo.latent` first updates beta, sigma2, the shared terms and the log rates given W. Then come
(`counts`):

- `log_rates`, an elliptical slice update of each area's series (Murray, Adams and MacKay 2010).
- `open_levels`, Metropolis on the overall height of the series, and on W, in each area with almost no known cases.
- `small_components`, an independence proposal for the mean W of each small component, with new log rates.
- `carried`, a non-centred update that shifts or stretches all of W and carries the log rates along. With observed
  counts, it is the only step that moves a common W.
"""

import numpy as np

from zoo.latent import LatentGaussianModel
from zoo.models.hiv.svar.gibbs import counts, eigenbasis, hamiltonian, moves
from zoo.models.hiv.svar.gibbs.regression import RegressionBlock
from zoo.models.hiv.svar.gibbs.state import NO_BASIS, Basis, CountData, Inputs
from zoo.steps import Step
from zoo.steps.base import Values
from zoo.steps.compiled import Program
from zoo.steps.compound import Sweeps

# A change of basis costs the square of a component's size, and HMC does not pay beyond this many areas.
LARGEST_HMC_COMPONENT = 400

# Sweeps that give about one independent draw without HMC, for a common W and for one W in each area.
SWEEPS_FOR_COMMON_W = 3
SWEEPS_FOR_FIELD = 12

# W mixes slowly at the Poisson level, so its moves are made this often for each update by `zoo.latent`.
POISSON_REPEATS = 4

# A component is small if at most this many of its areas have data.
SMALL_COMPONENT = 10

# An area is "open" if it has fewer known cases than this, since little then bounds its log rates from below.
FEW_CASES = 4

# The best scale for a random walk in one dimension, in posterior SDs (Gelman, Roberts and Gilks 1996).
RANDOM_WALK_SCALE = 2.4

# The draws and the thinning of each pilot run. The first run has no HMC, and the second has.
PILOT_RUNS = ((20, 10), (120, 1))
PILOT_WARM_UP = 5


def gaussian_scheme(inputs: Inputs, basis: Basis) -> list[Step]:
    """Return the steps for observed log rates. They include HMC unless `basis` is `NO_BASIS`."""
    steps = []
    repeats = 1
    if inputs.shared_terms.terms:
        steps.append(RegressionBlock(inputs).step())
        repeats = 2 * sweeps_per_draw(inputs)  # That step costs as much as many sweeps of the others.

    program = Program(inputs.data._replace(basis=basis), inputs.state, repeats=repeats)
    steps.append(program.step(moves.beta, "beta_std"))
    steps += _steps_given_log_rates(inputs, program, moves.w_by_area)
    if inputs.rho_form == "common":
        steps.append(program.step(moves.w_common, "W", name="W", scales=0.1))

    if len(basis.eigenvalues):
        lam = ["lam"] if inputs.rho_form == "spatial" else []
        variables = ["beta_std", "sigma2", "tau2", *lam, "W"]
        steps.append(program.step(hamiltonian.everything, *variables, scales=0.3, target=0.75, hamiltonian=True))
    return steps


def poisson_scheme(inputs: Inputs, field: LatentGaussianModel) -> list[Step]:
    """Return the steps for observed counts. `field` is the latent Gaussian model that remains when W is given."""
    count_data = _count_data(inputs, field)
    program = Program(inputs.data._replace(counts=count_data), inputs.state, repeats=POISSON_REPEATS)
    steps = [*field.steps(), program.step(counts.log_rates, "log_rate")]

    # The next two moves take the size of their proposals from the current state, so they do not adapt (target=nan).
    # A move has one scale for each of its Metropolis decisions. `open_levels` has a second one, which moves the area's
    # W, unless W is common. `small_components` has one for each component, and ignores their values.
    if len(count_data.open_areas):
        variables = ["log_rate"] if inputs.rho_form == "common" else ["log_rate", "W"]
        steps.append(program.step(counts.open_levels, *variables, scales=np.full(len(variables), 1.5), target=np.nan))
    n_small = len(count_data.small_starts) - 1
    if inputs.rho_form == "spatial" and n_small:
        steps.append(program.step(counts.small_components, "log_rate", "W", scales=np.ones(n_small), target=np.nan))

    if not inputs.shared_terms.terms:
        steps.append(program.step(moves.beta, "beta_std"))
    steps += _steps_given_log_rates(inputs, program, counts.w_by_area_repeatedly)
    steps.append(program.step(counts.carried, "sigma2", "tau2", "W", "log_rate", scales=[0.1, 0.05], target=0.35))
    return steps


def _steps_given_log_rates(inputs: Inputs, program: Program, area_move: object) -> list[Step]:
    """Return the steps of sigma2, tau2, lam and each area's W. A common W gets no step here.

    `area_move` is the kernel of the step `w_by_area`: one pass over the areas, or several.
    """
    data = inputs.data
    steps: list[Step] = [program.step(moves.sigma2, "sigma2")]
    if inputs.rho_form != "common":
        steps.append(program.step(area_move, "W", name="w_by_area", scales=np.full(len(data.seen), RANDOM_WALK_SCALE)))
        if len(data.unseen):
            steps.append(program.step(moves.w_unseen, "W"))

    if inputs.rho_form == "spatial":
        n_components = len(inputs.graph.component_size)
        steps.append(program.step(moves.w_by_component, "W", scales=np.full(n_components, RANDOM_WALK_SCALE)))
        steps.append(program.step(moves.rescale, "tau2", "W", scales=0.2))
        steps.append(program.step(moves.lam_and_tau2, "lam", "tau2", scales=1.5))
    else:
        steps.append(program.step(moves.tau2, "tau2"))
    return steps


def uses_hmc(inputs: Inputs) -> bool:
    """Return whether the Gaussian scheme has the move `everything`."""
    return inputs.rho_form != "common" and int(inputs.graph.component_size.max()) <= LARGEST_HMC_COMPONENT


def sweeps_per_draw(inputs: Inputs) -> int:
    """Return how many sweeps of the Gaussian scheme's compiled moves are worth making for one draw."""
    if uses_hmc(inputs):
        return 1
    return SWEEPS_FOR_COMMON_W if inputs.rho_form == "common" else SWEEPS_FOR_FIELD


def pilot_basis(inputs: Inputs) -> Basis:
    """Fit the coordinates of HMC to two short pilot runs. Call this inside the PyMC model's `with` block.

    The runs have a fixed seed, so the coordinates are the same for all chains and do not change during sampling.
    """
    if not uses_hmc(inputs):
        return NO_BASIS

    values = _pilot_start(inputs)
    spectrum = eigenbasis.spectrum(inputs.graph, inputs.data.information)
    basis = NO_BASIS
    for n_draws, thin in PILOT_RUNS:
        pilot = Sweeps(gaussian_scheme(inputs, basis))
        pilot.setup_chain(np.random.default_rng(0), 1, 1)
        values, _, _ = pilot.draws(values, PILOT_WARM_UP, thin)
        values, draws, _ = pilot.draws(values, n_draws, thin)

        medians = {name: np.median(variable, axis=0) for name, variable in draws.items()}
        basis = eigenbasis.fit_to_draws(spectrum, draws, inputs.beta_covariance(medians))
    return basis


def _pilot_start(inputs: Inputs) -> Values:
    values = {"beta_std": np.zeros(inputs.panel.x.shape[1]), "sigma2": 1.0, "tau2": 0.5, "W": np.ones(inputs.graph.n)}
    if inputs.rho_form == "spatial":
        values["lam"] = 0.5
    for term in inputs.shared_terms.terms:
        values |= {parameter.name: parameter.starts[0] for parameter in term.hyperparameters}
        values |= {name: np.zeros(shape) for name, shape in term.shapes.items()}
    return values


def _count_data(inputs: Inputs, field: LatentGaussianModel) -> CountData:
    panel = inputs.panel
    observed = panel.counts
    assert observed is not None

    # A suppressed count is known to be at least the low end of its range.
    known_cases = np.where(np.isnan(observed.value), observed.low, observed.value)
    known_cases_by_area = np.bincount(panel.unit, known_cases, minlength=panel.n_units)
    has_data = panel.cells_per_unit > 0
    open_areas = np.flatnonzero(has_data & (known_cases_by_area < FEW_CASES))

    component = inputs.graph.component if inputs.rho_form == "spatial" else np.arange(panel.n_units)
    n_with_data_by_component = np.bincount(component, has_data)
    n_with_data = n_with_data_by_component[component]  # For each area, the number in its component.
    small_areas = np.flatnonzero((n_with_data > 0) & (n_with_data <= SMALL_COMPONENT))
    small_areas = small_areas[np.argsort(component[small_areas], kind="stable")]
    _, small_starts = np.unique(component[small_areas], return_index=True)

    return CountData(
        observed=observed,
        pseudo_value=field.pseudo_observations.value,
        pseudo_precision=field.pseudo_observations.precision,
        open_areas=open_areas,
        small_areas=small_areas,
        small_starts=np.append(small_starts, len(small_areas)),
    )
