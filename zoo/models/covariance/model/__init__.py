"""`grouped-covariance`. For a subject of group m, about the group's mean and the covariates' effects:

    y_t = sum_{k < t} phi_mtk y_k + an innovation of variance gamma_mt

Each GARP phi and each gamma picks one of H candidates, with matrix stick-breaking weights.
"""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from zoo.distributions import PartlySeenMvNormal
from zoo.distributions.partly_seen import draw_normal
from zoo.errors import InputError, counted
from zoo.models.base import Check, Draws, Effort, Model, Pointwise, Question
from zoo.models.content import Section
from zoo.models.covariance import checks, gibbs, paper, predict, results
from zoo.models.covariance.data import Visits
from zoo.models.covariance.gibbs import flat
from zoo.models.covariance.model import priors
from zoo.models.covariance.numerics.arrays import Arrays
from zoo.models.covariance.report import methods, sections, trial
from zoo.models.covariance.spec.settings import FLAT
from zoo.steps import Step

MOST_SHARED = 2000


class GroupedCovariance(Model):
    observed = "y"
    observed_label = "Measurement"
    observation_dim = "unit"

    def setup(self, data: Visits) -> None:
        self.visits, self.arrays = data, Arrays(data, self.options, self.priors)
        self.designs += [data.covariates.design] if data.covariates.design else []
        if self.options["garp_prior"] in FLAT:
            self._require_proper()

    def _require_proper(self) -> None:
        v, name, weight = self.visits, self.options["garp_prior"], self.priors["flat_subjects"]
        common, size = name == "common-flat", len(v.times)
        present = v.measured.sum(axis=0, keepdims=True) if common else v.measured
        needed = np.maximum(2 * size - np.arange(size) - weight, np.arange(size) + 1 if weight < 0.5 else 0)
        for m, t in np.argwhere(present < needed - 0.5)[:1]:
            raise InputError(
                f"--garp-prior {name} gives an improper posterior: with {size} times it needs {needed[t]:.0f} subjects "
                f"at time {v.times[t]}, and {'the data have' if common else f'group {v.groups[m]} has'} "
                f"{present[m, t]:.0f}. Use a grouping prior, such as lag-block."
            )
        if v.basis.size and (present < needed - 0.5 + (len(v.groups) if common else 1) + len(v.slopes)).any():
            self.warnings.append(
                f"Once the means are estimated, {name} has no subject to spare: only the means' prior keeps the "
                "variances finite. Use a grouping prior."
            )

    @property
    def response(self) -> np.ndarray:
        return self.visits.y

    @property
    def headline(self) -> tuple[str, ...]:
        """Where groups' means are compared, the covariance is only a means to that."""
        return ("mean",) if self.visits.basis.size and len(self.visits.groups) > 1 else self.spec.headline

    def define(self, model: pm.Model) -> None:
        v, (later, earlier) = self.visits, np.tril_indices(len(self.visits.times), -1)
        pairs = [f"{v.times[t]} on {v.times[k]}" for t, k in zip(later, earlier, strict=True)]
        model.add_coords({"group": v.groups, "time": v.times, "time2": v.times, "pair": pairs, "unit": v.units})
        garp, variance = priors.define(model, self.arrays)
        mean = self._mean(model) if v.basis.size else pt.zeros(v.y.shape)
        if len(v.groups) > 1 and self.options["garp_prior"] not in FLAT:
            self._define_sharing(model, garp, variance)
        garp = pm.Deterministic("garp", garp, dims=("group", "pair"))
        variance = pm.Deterministic("innovation_variance", np.float64(v.scale) ** 2 * variance, dims=("group", "time"))

        eye, square = np.eye(len(v.times)), ("group", "time", "time2")
        root = pt.linalg.inv(pt.as_tensor(np.tile(eye, (len(v.groups), 1, 1)))[:, later, earlier].set(-garp))
        root *= pt.sqrt(variance)[:, None]
        covariance = pm.Deterministic("covariance", root @ root.mT, dims=square)
        sd = pt.sqrt((root**2).sum(axis=2))
        pm.Deterministic(
            "correlation", pt.switch(eye > 0, 1.0, covariance / (sd[:, :, None] * sd[:, None])), dims=square
        )
        PartlySeenMvNormal(
            self.observed, mean, covariance[v.group], seen=np.isfinite(v.y), observed=v.y, dims=("unit", "time")
        )

    def _mean(self, model: pm.Model) -> Any:
        """Each subject's, at each time."""
        v, x, sd = self.visits, self.visits.covariates, self.priors["mean_sd"] * np.ones(())
        model.add_coords({"mean_term": range(v.basis.shape[1])})
        course = v.centre + v.scale * pm.Normal("mean_coefficient", 0.0, sd, dims=("group", "mean_term")) @ v.basis.T
        if not x.names:
            return pm.Deterministic("mean", course, dims=("group", "time"))[v.group]
        model.add_coords({"covariate": x.names})
        slopes = np.float64(v.scale) * pm.Normal("covariate_coefficient", 0.0, sd, dims="covariate")
        pm.Deterministic("beta", slopes / x.scale, dims="covariate")
        pm.Deterministic("mean", course + (x.average * slopes).sum(axis=-1), dims=("group", "time"))
        return course[v.group] + (x.x * slopes).sum(axis=-1)

    def _define_sharing(self, model: pm.Model, garp: Any, variance: Any) -> None:
        """For every two groups, or for each and the next where that would be too many to diagnose."""
        groups = self.visits.groups
        first, second = np.triu_indices(len(groups), 1)
        if len(first) * len(model.coords["pair"]) > MOST_SHARED:
            first, second = first[second == first + 1], second[second == first + 1]
        model.add_coords({"groups": [f"{groups[a]} and {groups[b]}" for a, b in zip(first, second, strict=True)]})
        for name, values, dim in (("garp_shared", garp, "pair"), ("variance_shared", variance, "time")):
            pm.Deterministic(name, pt.eq(values[first], values[second]).astype("int8"), dims=("groups", dim))

    def scheme(self, sampler: str) -> list[Step]:
        scheme = (
            flat.scheme if self.options["garp_prior"] in FLAT else paper.scheme if sampler == "paper" else gibbs.scheme
        )
        return scheme(self.arrays, [rv.name for rv in self.pymc.free_RVs])

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        values = priors.start(self.arrays, rng)
        return {rv.name: values[rv.name] for rv in self.pymc.free_RVs}

    def effort(self, sampler: str) -> Effort:
        if self.options["garp_prior"] in FLAT:
            return Effort(1000, 100, 2)
        return Effort(500, 100, 6)

    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        """A subject's copy lacks the visits that the subject missed."""
        found = Pointwise(results.log_likelihood(self.visits, draws, observations))
        if rng is None:
            return found
        copies = self.replicate(draws, rng, observations)
        return found._replace(copies=np.where(np.isfinite(self.response[observations]), copies, np.nan))

    def criteria(self, draws: Draws) -> dict[str, float]:
        return results.dic(self.visits, draws)

    def replicate(self, draws: Draws, rng: np.random.Generator, subjects: slice = slice(None)) -> np.ndarray:
        v, covariance, group = self.visits, draws["covariance"], self.visits.group[subjects]
        out = results.expected(v, draws, group, v.covariates.x[subjects])
        for m in np.unique(group):
            size = len(out), int((group == m).sum())
            out[:, group == m] = draw_normal(out[:, group == m], covariance[:, None, m], size, rng)
        return out

    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        if question.horizon is not None:
            raise InputError(
                f"grouped-covariance fills in visits at the {counted(len(self.visits.times), 'time')} that it was "
                "fitted to, so it takes no --horizon."
            )
        return predict.predict(self.visits, self.dataset, draws, question.table, question.level, rng)

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        v = self.visits
        tables = {"estimates": results.table(v, draws), "garps": results.garps(v, draws)}
        tables["dic"] = pd.DataFrame([self.criteria(draws)])
        if "mean" in draws:
            tables["means"] = results.adjusted_means(v, draws)
        if len(v.groups) > 1:
            tables["sharing"] = results.sharing(v, draws)
            tables |= {"contrasts": results.contrasts(v, draws)} if "mean" in draws else {}
        return tables

    def checks_of_data(self) -> list[Check]:
        return checks.dropout(self.visits)

    def checks(self, draws: Draws, rng: np.random.Generator) -> list[Check]:
        return checks.checks(self.visits, self.options["mean"], draws, rng)

    def answer(self, draws: Draws, tables: dict[str, pd.DataFrame]) -> list[str]:
        return trial.answer(self.visits, self.dataset.roles, tables["contrasts"]) if "contrasts" in tables else []

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        return [
            *trial.sections(self.visits, self.dataset.roles, draws),
            *sections(self.visits, self.dataset.roles, draws),
        ]

    def methods(self) -> str:
        return methods(self.arrays, self.options)
