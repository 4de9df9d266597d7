"""The class through which the workflow uses the model."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from zoo.distributions.partly_seen import draw_normal
from zoo.errors import InputError, counted
from zoo.models.base import Check, Draws, Effort, Model, Pointwise, Question
from zoo.models.content import Section
from zoo.models.covariance import checks, gibbs, likelihood, paper, predict, report, results
from zoo.models.covariance.clustering import check_level_above
from zoo.models.covariance.data import Visits
from zoo.models.covariance.layout import build_layout
from zoo.models.covariance.model.definition import define
from zoo.models.covariance.model.starts import dispersed_start
from zoo.models.headline import Result
from zoo.steps import Step


class GroupedCovariance(Model):
    """Repeated measures with a covariance matrix for each group, under matrix stick-breaking priors."""

    observed = "y"
    observed_label = "Measurement"
    observation_dim = "unit"

    def setup(self, data: Visits) -> None:
        self.visits = data
        self.layout = build_layout(data, self.options, self.priors)
        if data.covariates.design:
            self.designs.append(data.covariates.design)
        if self.layout.is_flat:
            self._require_proper_posterior()

    def _require_proper_posterior(self) -> None:
        """Refuse a flat prior if a time has too few subjects for its regression, and warn if it has barely enough."""
        visits = self.visits
        name = self.layout.garp_prior
        prior_subjects = self.priors["flat_subjects"]
        is_common = name == "common-flat"
        measured = visits.measured.sum(axis=0, keepdims=True) if is_common else visits.measured

        # With n subjects, the variance at time t (from 0) has n + prior_subjects - 2 p + t + 1 degrees of freedom.
        # It needs at least one.
        t = np.arange(visits.n_times)
        needed = np.maximum(2 * visits.n_times - t - prior_subjects, 0)
        if prior_subjects < 0.5:  # nothing then keeps a regression with too few subjects from fitting exactly
            needed = np.maximum(needed, t + 1)
        spare = measured - np.round(needed)

        if (spare < 0).any():
            m, time = np.argwhere(spare < 0)[0]
            holder = "the data have" if is_common else f"group {visits.groups[m]} has"
            raise InputError(
                f"--garp-prior {name} gives an improper posterior: with {visits.n_times} times it needs "
                f"{needed[time]:.0f} subjects at time {visits.times[time]}, and {holder} {measured[m, time]:.0f}. "
                "Use a grouping prior, such as lag-block."
            )

        n_means = len(visits.groups) if is_common else 1
        if visits.has_mean and (spare < n_means + len(visits.covariates.names)).any():
            self.warnings.append(
                f"With --garp-prior {name}, too few subjects remain to estimate the variances once the means are "
                "estimated, so the variances depend on the means' prior. Use a grouping prior, such as lag-block."
            )

    @property
    def response(self) -> np.ndarray:
        return self.visits.y

    @property
    def headline(self) -> tuple[str, ...]:
        """Where the groups' means are compared, the covariance matters only through the means."""
        if self.visits.has_contrasts:
            return ("mean",)
        return self.spec.headline

    def define(self, model: pm.Model) -> None:
        define(model, self.layout)

    def scheme(self, sampler: str) -> list[Step]:
        # The appendix has no steps for the flat priors, whose covariance has one exact draw.
        if sampler == "paper" and not self.layout.is_flat:
            return paper.scheme(self.layout)
        return gibbs.scheme(self.layout, [rv.name for rv in self.pymc.free_RVs])

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        values = dispersed_start(self.layout, rng)
        return {rv.name: values[rv.name] for rv in self.pymc.free_RVs}

    def effort(self, sampler: str) -> Effort:
        if self.layout.is_flat:
            return Effort(draws=1000, tune=100, thin=2)
        return Effort(draws=500, tune=100, thin=6)

    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        """Score whole subjects. A subject's replicate lacks the visits that the subject missed."""
        log_density = likelihood.log_likelihood(self.visits, draws, observations)
        if rng is None:
            return Pointwise(log_density)
        replicates = self.replicate(draws, rng, observations)
        return Pointwise(log_density, copies=np.where(np.isfinite(self.response[observations]), replicates, np.nan))

    def criteria(self, draws: Draws) -> dict[str, float]:
        return results.dic(self.visits, draws)

    def replicate(self, draws: Draws, rng: np.random.Generator, subjects: slice = slice(None)) -> np.ndarray:
        group = self.visits.group[subjects]
        y = likelihood.subject_means(self.visits, draws, group, self.visits.covariates.x[subjects])
        for m in np.unique(group):
            members = group == m
            size = (len(y), int(members.sum()))
            y[:, members] = draw_normal(y[:, members], draws["covariance"][:, None, m], size, rng)
        return y

    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        if question.horizon is not None:
            raise InputError(
                f"grouped-covariance predicts missing values only at the {counted(self.visits.n_times, 'time')} that "
                "it was fitted to, so it takes no --horizon."
            )
        return predict.predict(self.visits, self.dataset, draws, question.table, question.level, rng)

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        visits = self.visits
        tables = {
            "estimates": results.covariance_estimates(visits, draws),
            "garps": results.garps(visits, draws),
            "dic": pd.DataFrame([self.criteria(draws)]),
        }
        if len(visits.groups) > 1:
            tables["sharing"] = results.sharing(visits, draws)
        return tables | self._trial_tables(draws)

    def _trial_tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        return results.trial_tables(self.visits, self.dataset, draws, self.priors["mean_sd"])

    def checks_of_data(self) -> list[Check]:
        return checks.dropout(self.visits)

    def checks(self, draws: Draws, rng: np.random.Generator) -> list[Check]:
        of_innovations = checks.checks(self.visits, self.options["mean"], draws, rng)
        return [*of_innovations, *check_level_above(self.visits, self.dataset, draws, rng)]

    @property
    def title(self) -> str:
        if not self.visits.has_contrasts:
            return self.spec.title
        return f"Repeated measures of {self.dataset.roles['response']} in each group"

    def results(self, draws: Draws, tables: dict[str, pd.DataFrame], rng: np.random.Generator) -> list[Result]:
        return report.results(self.visits, self.dataset.roles, draws, tables)

    def answer(self, draws: Draws, tables: dict[str, pd.DataFrame]) -> list[str]:
        if "contrasts" not in tables:
            return []
        return report.answer(self.visits, self.dataset.roles, tables)

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        roles = self.dataset.roles
        trial_sections = report.trial_sections(self.visits, roles, draws, self._trial_tables(draws))
        return trial_sections + report.covariance_sections(self.visits, roles, draws)

    def methods(self) -> str:
        return report.describe_methods(self.layout, self.options["mean"])
