"""`binary-mixture` as the workflow sees it. `zoo.models.base.Model` describes each method."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from zoo.models.base import Check, Draws, Effort, Model, Pointwise, Question
from zoo.models.binary import checks, gibbs, headline, loo, paper, report, results
from zoo.models.binary.cells import Cells, merge_rows
from zoo.models.binary.data import Outcomes
from zoo.models.binary.link_function import make_link, probabilities
from zoo.models.binary.model.definition import define_model
from zoo.models.binary.model.population_effects import PopulationEffects
from zoo.models.binary.parameters import Hyperparameters, Parameters, Parametrisation
from zoo.models.binary.predict import predict
from zoo.models.binary.quadrature import Quadrature, plan_quadrature
from zoo.models.content import Section
from zoo.models.headline import Result
from zoo.steps import Step

# The SD of the logistic distribution, roughly. It puts empirical log odds on the scale of any link.
LOGISTIC_SD = 1.8

# With this many clusters, the largest of their R-hats is high by chance unless there are more draws.
MANY_CLUSTERS = 3000

# With this many rows, a sweep costs more than storing a draw does, so thinning gains nothing.
MANY_ROWS = 2000


class BinaryMixture(Model):
    """Clustered binary outcomes, with random intercepts from a mixture of normals."""

    observed = "events"
    observed_label = "Events"
    observation_dim = "row"

    def setup(self, data: Outcomes) -> None:
        self.outcomes = data
        self.n_components: int = self.options["components"]
        self.link = make_link(self.options["link"])
        self.hyper = Hyperparameters.from_priors(self.priors)
        self.parametrisation = Parametrisation(
            scaled=self.hyper.sd_scale > 0, n_components=self.n_components, effect_name=data.effect_name
        )
        if data.slopes:
            self.designs.append(data.slopes.design)

    @cached_property
    def cells(self) -> Cells:
        return merge_rows(self.outcomes)

    @cached_property
    def quadrature(self) -> Quadrature:
        return plan_quadrature(self.outcomes, self.link, self.hyper)

    @cached_property
    def _sampler_inputs(self) -> gibbs.SamplerInputs:
        return gibbs.SamplerInputs(
            self.outcomes, self.link, self.hyper, self.parametrisation, self.cells, self.quadrature
        )

    @property
    def stored(self) -> list[str]:
        needed_for_prediction = ["beta_std", "component_mean", "component_variance"]
        if self.outcomes.slopes:
            needed_for_prediction.append("slope_factor")
        return list(dict.fromkeys([*super().stored, *needed_for_prediction]))

    @property
    def response(self) -> np.ndarray:
        return self.outcomes.y

    def top_priors(self) -> dict[str, Any]:
        priors = super().top_priors()

        # In the graph, `beta_whole` has parents only because it is `beta_std` shifted.
        priors["beta_std"] = pm.Normal.dist(0.0, np.sqrt(self.priors["beta_variance"]))

        # The scores have no parents only because they are non-centred.
        priors.pop("slope_score", None)
        return priors

    def define(self, model: pm.Model) -> None:
        # Runs of format 1 report a curve's average derivative. This has nothing to do with random slopes.
        average_slopes = "curve_risk_difference" in self.dataset.conventions
        define_model(
            model,
            outcomes=self.outcomes,
            link=self.link.mixture,
            n_components=self.n_components,
            priors=self.priors,
            is_binomial="trials" in self.dataset.roles,
            population_effects=PopulationEffects(self.link, self.outcomes, average_slopes),
        )

    def scheme(self, sampler: str) -> list[Step]:
        if sampler == "paper":
            return paper.steps(self.outcomes, self.link.mixture, self.hyper, self.parametrisation)
        if self.outcomes.slopes:
            return gibbs.steps_with_slopes(self._sampler_inputs, self.outcomes.slopes.mapping, self.priors)
        return gibbs.steps(self._sampler_inputs)

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        """Scatter the parameters about the values that the clusters' empirical log odds suggest."""
        events = self.outcomes.cluster_events
        trials = self.outcomes.cluster_trials
        scale = np.sqrt(self.link.variance) / LOGISTIC_SD
        log_odds = np.log((events + 0.3) / (trials - events + 0.3))
        intercepts = scale * (log_odds + rng.standard_normal(len(events)) / np.sqrt(trials))

        beta = 0.3 * scale * rng.standard_normal(len(self.outcomes.design.names))
        beta[0] += self.link.mean + intercepts.mean()

        spread_of_means = 1.0 if self.n_components > 1 else 0.3
        mean = intercepts.std() * rng.standard_normal(self.n_components) * spread_of_means
        variance = intercepts.var() * np.exp(rng.normal(0.0, 0.7, self.n_components))
        weight = rng.dirichlet(np.full(self.n_components, 3.0))
        overall_sd = intercepts.std() * np.exp(rng.normal(0.0, 0.3, 1))
        level = intercepts - intercepts.mean() + weight @ mean
        start = self.parametrisation.to_values(Parameters(beta, weight, mean, variance, overall_sd, level))

        if self.outcomes.slopes:
            n_slopes = len(self.outcomes.slopes.names)
            start["slope_scale"] = 0.5 * scale * np.exp(rng.normal(0.0, 0.7, n_slopes))
            start["slope_partial"] = rng.beta(3.0, 3.0, n_slopes * (n_slopes + 1) // 2)
            start["slope_score"] = rng.standard_normal((len(level), n_slopes))
        return start

    def effort(self, sampler: str) -> Effort:
        if sampler == "nuts":
            return Effort(draws=1000, tune=1000, thin=1)
        if sampler == "paper":
            return Effort(draws=1000, tune=1000, thin=5)

        is_normal = self.n_components == 1
        if self.outcomes.slopes:
            return Effort(draws=500, tune=300, thin=1 if is_normal else 2)

        draws = 600 if len(self.outcomes.units) > MANY_CLUSTERS else 500
        if len(self.outcomes.y) > MANY_ROWS:
            return Effort(draws=draws, tune=100 if self.quadrature.resolves_all else 200, thin=1)
        return Effort(draws=draws, tune=100, thin=2 if is_normal else 4)

    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        y = self.outcomes.y[observations]
        trials = self.outcomes.trials[observations]
        if rng is None:
            return Pointwise(self._leave_out(draws, observations, uniforms=None).log_density)

        uniforms = rng.random((len(draws["beta_std"]), len(y)))
        if np.all(trials == 1):
            # A single trial's density is the probability that its replicate has the observed outcome.
            log_density = self._leave_out(draws, observations, uniforms=None).log_density
            is_repeated = uniforms < np.exp(log_density)
            is_event = y > 0
            return Pointwise(log_density, copies=np.where(is_repeated, is_event, ~is_event))

        log_density, eta = self._leave_out(draws, observations, uniforms)
        return Pointwise(log_density, copies=self._draw_events(trials, eta, rng))

    def _leave_out(self, draws: Draws, rows: slice, uniforms: np.ndarray | None) -> loo.LeftOut:
        if self.outcomes.slopes:
            return loo.by_importance_sampling(self.outcomes, self.link, draws, rows, uniforms)
        return loo.by_quadrature(
            self.outcomes, self.link, self.cells, self._sampler_inputs.counts, self.quadrature, draws, rows, uniforms
        )

    def _draw_events(self, trials: np.ndarray, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.binomial(trials.astype(np.int64), probabilities(self.link, eta).clip(0, 1))

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        eta = results.cluster_predictors(self.outcomes, draws, self.outcomes.x, self.outcomes.unit)
        return self._draw_events(self.outcomes.trials, eta, rng)

    def checked(self, data: np.ndarray) -> tuple[str, np.ndarray]:
        return "A cluster's share of events", np.bincount(self.outcomes.unit, data) / self.outcomes.cluster_trials

    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        return predict(self.outcomes, self.dataset, self.link, draws, question)

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        return {
            "effects": results.effects_table(self.outcomes, draws, self.options["link"]),
            "density": results.density_table(self.outcomes, draws),
        }

    def checks_of_data(self) -> list[Check]:
        return checks.check_separation(self.outcomes)

    def checks(self, draws: Draws, rng: np.random.Generator) -> list[Check]:
        slope_checks = checks.check_slopes(self.outcomes, self.link, self.options["slopes"], draws, rng)
        clustering = checks.check_level_above(self.outcomes, self.dataset, self.options["slopes"], draws, rng)
        return [checks.check_cluster_sd(self.priors, draws), *slope_checks, *clustering]

    @property
    def _contrast_labels(self) -> list[str]:
        return list(self.pymc.coords.get("contrast", ()))

    def results(self, draws: Draws, tables: dict[str, pd.DataFrame], rng: np.random.Generator) -> list[Result]:
        return headline.results(self.outcomes, draws, self._contrast_labels, is_logit=self.options["link"] == "logit")

    def answer(self, draws: Draws, tables: dict[str, pd.DataFrame]) -> list[str]:
        return headline.answer(self.outcomes, draws, self._contrast_labels, is_logit=self.options["link"] == "logit")

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        return report.sections(
            self.outcomes,
            draws,
            contrasts=self._contrast_labels,
            link_name=self.options["link"],
            link=self.link,
            has_overall_sd=self.parametrisation.scaled,
        )

    def methods(self) -> str:
        return report.methods(self.options, self.priors)
