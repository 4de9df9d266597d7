"""`binary-mixture`. For a trial in cluster i, with F_w the link's fixed mixture of normals:

    P(event) = F_w(x' beta + level_i),   level_i ~ sum_l pi_l N(mu_l, sigma2_l)

The labels are summed out. The intercept and the mixture's mean are identified only as a sum, so the variable is
`unit_effect`, the level less that mean. By default one overall SD, s, scales the priors of the components:

    s ~ half-normal,   mu_l ~ N(0, theta s^2),   sigma2_l ~ IG(nu, tau s^2)

That is a funnel, so the free variables are then relative to the SDs, and the paper's follow from them.

With slopes, z' b_i joins the predictor. Given the level, b_i is normal about a line in it, such that the two have
half-normal SDs and LKJ correlations. See `zoo.models.binary.numerics.slopes`.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lcdf

from zoo.models.base import Check, Draws, Effort, Model, Pointwise, Question
from zoo.models.binary import checks, gibbs, paper, report, results
from zoo.models.binary.data import Outcomes
from zoo.models.binary.data.slopes import Slopes
from zoo.models.binary.gibbs import slopes as sloped
from zoo.models.binary.numerics import loo, pooled_loo
from zoo.models.binary.numerics.arrays import Arrays, SlopeArrays
from zoo.models.binary.numerics.link import link_of, probabilities
from zoo.models.binary.numerics.population import PopulationEffects
from zoo.models.binary.numerics.state import Hyper, State
from zoo.models.binary.predict import predict
from zoo.models.binary.spec import NO_SCALE
from zoo.models.content import Section
from zoo.steps import Step

SCORES = np.arange(-2, 2.5, 0.5)


def _mixture_sd(weight: Any, mean: Any, variance: Any) -> Any:
    return pt.sqrt((weight * (variance + (mean - (weight * mean).sum()) ** 2)).sum())


class BinaryMixture(Model):
    observed = "events"
    observed_label = "Events"
    observation_dim = "row"

    def setup(self, data: Outcomes) -> None:
        self.outcomes, self.size, self.link = data, self.options["components"], link_of(self.options["link"])
        self.scaled = self.priors["sd_scale"] != NO_SCALE
        self.designs += [data.slopes.design] if data.slopes else []

    @cached_property
    def arrays(self) -> Arrays:
        priors = self.priors | ({} if self.scaled else {"sd_scale": 0.0})
        hyper = Hyper(*(priors[name] for name in Hyper._fields))
        return Arrays(self.outcomes, self.link, hyper, self.size)

    @property
    def stored(self) -> list[str]:
        more = ["beta_std", "component_mean", "component_variance", *["slope_factor"] * bool(self.outcomes.slopes)]
        return list(dict.fromkeys([*super().stored, *more]))

    @property
    def response(self) -> np.ndarray:
        return self.outcomes.y

    def top_priors(self) -> dict[str, Any]:
        """The graph misleads twice: `slope_score` is a lower level in standard units, and `beta_whole` has parents
        only because it is `beta_std` shifted."""
        top = super().top_priors() | {"beta_std": pm.Normal.dist(0.0, np.sqrt(self.priors["beta_variance"]))}
        return {name: prior for name, prior in top.items() if name != "slope_score"}

    def define(self, model: pm.Model) -> None:
        o, link = self.outcomes, self.link.mixture
        coords = {
            "covariate": o.design.names,
            "component": np.arange(self.size) + 1,
            "unit": o.units,
            "row": o.labels(),
        }
        model.add_coords(coords | {"score": SCORES})
        beta, weight, mean, variance, effect = self._define_scaled() if self.scaled else self._define_fixed()
        centre = (weight * mean).sum()
        eta = pt.dot(o.distinct, beta)[o.kind] + centre + effect[o.unit]
        if o.slopes:
            sd = _mixture_sd(weight, mean, variance)
            factor, slope = self._define_slopes(model, o.slopes, effect, sd)
            eta += ((o.distinct @ o.slopes.mapping)[o.kind] * slope[o.unit]).sum(axis=1)
            self._define_effects(model, beta, centre, weight, mean, variance, factor)
            multiple, extra = results.at_zero(o.slopes, factor, sd)
            self._define_spread(weight, multiple * mean, multiple**2 * variance + extra, multiple * centre)
        else:
            self._define_effects(model, beta, centre, weight, mean, variance)
            self._define_spread(weight, mean, variance, centre)

        eta = eta[:, None]
        log_weight, link_sd = np.log(link.weight), np.sqrt(link.variance)
        yes = pt.logsumexp(log_weight + normal_lcdf(link.mean, link_sd, eta), axis=1)
        no = pt.logsumexp(log_weight + normal_lcdf(-link.mean, link_sd, -eta), axis=1)
        if "trials" in self.dataset.roles:
            pm.Binomial(
                self.observed, o.trials.astype(np.int64), logit_p=yes - no, observed=o.y.astype(np.int64), dims="row"
            )
        else:
            pm.Bernoulli(self.observed, logit_p=yes - no, observed=o.y.astype(np.int64), dims="row")

    def _components(self, prefix: str) -> tuple[Any, Any, Any]:
        p = self.priors
        shape, scale = np.array([p["variance_shape"], p["variance_scale"]])
        mean = pm.Normal(f"{prefix}_mean", 0.0, np.sqrt(p["mean_variance"]), dims="component")
        variance = pm.InverseGamma(f"{prefix}_variance", shape, scale, dims="component")
        if self.size == 1:
            return np.ones(1), mean, variance
        return (
            pm.Dirichlet("component_weight", np.full(self.size, p["concentration"]), dims="component"),
            mean,
            variance,
        )

    def _centred_mixture(self, name: str, weight: Any, mean: Any, sd: Any) -> Any:
        if self.size == 1:
            return pm.Normal(name, 0.0, sd[0], dims="unit")
        return pm.NormalMixture(name, weight, mean - (weight * mean).sum(), sd, dims="unit")

    def _define_fixed(self) -> tuple[Any, ...]:
        """The paper's variables: beta, the components' weights, means and variances, and the clusters' effects."""
        beta = pm.Normal("beta_std", 0.0, np.sqrt(self.priors["beta_variance"]), dims="covariate")
        weight, mean, variance = self._components("component")
        effect = self._centred_mixture(self.outcomes.level_name, weight, mean, pt.sqrt(variance))
        return beta, weight, mean, variance, effect

    def _define_scaled(self) -> tuple[Any, ...]:
        """The same, from an overall SD. `beta_whole` has the mixture's mean in its intercept."""
        overall = pm.HalfNormal("overall_sd", np.float64(self.priors["sd_scale"]))
        weight, mean, variance = self._components("relative")
        sd = _mixture_sd(weight, mean, variance)
        score = self._centred_mixture("unit_score", weight, mean / sd, pt.sqrt(variance) / sd)
        centre = np.eye(len(self.outcomes.design.names))[0] * overall * (weight * mean).sum()
        whole = pm.Normal("beta_whole", centre, np.sqrt(self.priors["beta_variance"]), dims="covariate")
        return (
            pm.Deterministic("beta_std", whole - centre, dims="covariate"),
            weight,
            pm.Deterministic("component_mean", overall * mean, dims="component"),
            pm.Deterministic("component_variance", overall**2 * variance, dims="component"),
            pm.Deterministic(self.outcomes.level_name, overall * sd * score, dims="unit"),
        )

    def _define_slopes(self, model: pm.Model, slopes: Slopes, effect: Any, sd: Any) -> tuple[Any, Any]:
        """The slopes' rows of the effects' Cholesky factor, and each cluster's slopes, both per SD of the terms."""
        names, size = ["Intercept", *slopes.names], len(slopes.names)
        row, column = np.tril_indices(size)
        pairs = [f"{names[a]}, {names[j + 1]}" for j, a in zip(row, column, strict=True)]
        model.add_coords({"slope": slopes.names, "effect": names, "partial": pairs})
        scale = pm.HalfNormal("slope_scale", np.float64(self.priors["slope_sd_scale"]), dims="slope")
        shape = self.priors["slope_lkj"] + (size - 1 - column) / 2
        partial = 2 * pm.Beta("slope_partial", shape, shape, dims="partial") - 1
        score = pm.Normal("slope_score", dims=("unit", "slope"))
        place, earlier = np.zeros((2, len(row), size, size + 1))
        for k, (j, a) in enumerate(zip(row, column, strict=True)):
            place[k, j, a], earlier[k, j, a + 1 :] = 1, 1
        rest = pt.exp((0.5 * pt.log1p(-(partial**2))[:, None, None] * earlier).sum(axis=0))
        rows = rest * ((partial[:, None, None] * place).sum(axis=0) + np.eye(size, size + 1, 1))
        factor = pm.Deterministic("slope_factor", scale[:, None] * rows, dims=("slope", "effect"))
        slope = (effect / sd)[:, None] * factor[:, 0] + pt.dot(score, factor[:, 1:].T)

        intercept = sd * np.eye(size + 1)[0] + pt.dot(slopes.zero, factor)  # its row of the factor, at zero
        pm.Deterministic("sd_slope", scale / slopes.scale, dims="slope")
        pm.Deterministic("corr_slope", pt.dot(rows, intercept) / pt.sqrt((intercept**2).sum()), dims="slope")
        if (both := column > 0).any():
            model.add_coords({"slope_pair": np.array(pairs)[both].tolist()})
            between = (rows[row[both]] * rows[column[both] - 1]).sum(axis=1)
            pm.Deterministic("corr_between_slopes", between, dims="slope_pair")
        pm.Deterministic("unit_effect", effect + pt.dot(slope, slopes.zero), dims="unit")
        pm.Deterministic("unit_slope", slope / slopes.scale, dims=("unit", "slope"))
        return factor, slope

    def _define_effects(self, model: pm.Model, beta: Any, centre: Any, *distribution: Any) -> None:
        units, effects = (
            self.outcomes.design.to_user_units,
            PopulationEffects(self.link, self.outcomes, "curve_risk_difference" in self.dataset.conventions),
        )
        marginal, risks = effects(beta, *distribution)
        pm.Deterministic("beta", pt.dot(units, beta) + units[:, 0] * centre, dims="covariate")
        pm.Deterministic("beta_marginal", pt.dot(units, marginal), dims="covariate")
        if effects.contrasts:
            model.add_coords({"contrast": [contrast.label for contrast in effects.contrasts]})
            pm.Deterministic("risk_difference", risks, dims="contrast")

    def _define_spread(self, weight: Any, mean: Any, variance: Any, centre: Any) -> None:
        sd = pm.Deterministic("sd_unit", _mixture_sd(weight, mean, variance))
        if self.size > 1:  # with one component it is the standard normal's
            terms = (
                weight
                * pt.exp(-0.5 * (SCORES[:, None] * sd + centre - mean) ** 2 / variance)
                / pt.sqrt(2 * np.pi * variance)
            )
            pm.Deterministic("density", sd * terms.sum(axis=1), dims="score")

    def scheme(self, sampler: str) -> list[Step]:
        if slopes := self.outcomes.slopes:
            p = self.priors
            return sloped.scheme(SlopeArrays(self.arrays, slopes.mapping, p["slope_sd_scale"], p["slope_lkj"]))
        return paper.scheme(self.arrays) if sampler == "paper" else gibbs.scheme(self.arrays)

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        o, scale = self.outcomes, np.sqrt(self.link.variance) / 1.8
        events, trials = np.bincount(o.unit, o.y), np.bincount(o.unit, o.trials)
        log_odds = np.log((events + 0.3) / (trials - events + 0.3))
        level = scale * (log_odds + rng.standard_normal(len(events)) / np.sqrt(trials))
        beta = np.r_[self.link.mean + level.mean(), np.zeros(o.distinct.shape[1] - 1)]
        beta += 0.3 * scale * rng.standard_normal(len(beta))
        mean = level.std() * rng.standard_normal(self.size) * (1.0 if self.size > 1 else 0.3)
        variance = level.var() * np.exp(rng.normal(0.0, 0.7, self.size))
        weight = rng.dirichlet(np.full(self.size, 3.0))
        overall = level.std() * np.exp(rng.normal(0.0, 0.3, 1))
        arrays = self.arrays
        state = State(beta, weight, mean, variance, overall, level - level.mean() + weight @ mean, arrays.seen)
        start = {name: getattr(state, name) for name in (arrays.beta, *arrays.mixture)}
        start[arrays.effect] = state.unit_score if self.scaled else state.unit_effect
        if o.slopes:
            size = len(o.slopes.names)
            start["slope_scale"] = 0.5 * scale * np.exp(rng.normal(0.0, 0.7, size))
            start["slope_partial"] = rng.beta(3.0, 3.0, size * (size + 1) // 2)
            start["slope_score"] = rng.standard_normal((len(level), size))
        return start | ({"overall_sd": overall[0]} if self.scaled else {})

    def effort(self, sampler: str) -> Effort:
        if sampler != "gibbs":
            return Effort(1000, 1000, 1 if sampler == "nuts" else 5)
        if self.outcomes.slopes:
            return Effort(500, 300, 1 if self.size == 1 else 2)
        draws = 600 if len(self.outcomes.units) > 3000 else 500  # the largest of many R-hats is high by chance
        large, collapsed = len(self.outcomes.y) > 2000, self.arrays.resolved
        return Effort(draws, 200 if large and not collapsed else 100, 1 if large else 2 if self.size == 1 else 4)

    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        """The density of a single trial is all that its copy needs. Rows of several need a draw of the predictor."""
        o, y, trials = self.outcomes, self.outcomes.y[observations], self.outcomes.trials[observations]
        shape, single = (len(draws["beta_std"]), len(y)), bool((trials == 1).all())
        shares = np.empty((shape[0], 0)) if rng is None or single else rng.random(shape)
        found, eta = (
            pooled_loo.given_others(o, o.slopes.mapping, self.link, draws, observations, shares)
            if o.slopes
            else loo.given_others(self.arrays, draws, observations, shares)
        )
        if rng is None:
            return Pointwise(found)
        copies = (rng.random(shape) < np.exp(found)) == (y > 0) if single else self._events(trials, eta, rng)
        return Pointwise(found, copies=copies)

    def _events(self, trials: np.ndarray, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        chances = probabilities(self.link, eta.ravel()).reshape(eta.shape).clip(0, 1)
        return rng.binomial(trials.astype(np.int64), chances)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        o = self.outcomes
        return self._events(o.trials, results.known_predictors(o, draws, o.distinct[o.kind], o.unit), rng)

    def checked(self, data: np.ndarray) -> tuple[str, np.ndarray]:
        o = self.outcomes
        return "A cluster's share of events", np.bincount(o.unit, data) / np.bincount(o.unit, o.trials)

    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        return predict(self.outcomes, self.dataset, self.link, draws, question)

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        return {
            "effects": results.effects(self.outcomes, draws, self.options["link"]),
            "density": results.density(self.outcomes, draws),
        }

    def checks_of_data(self) -> list[Check]:
        return checks.separation(self.outcomes)

    def checks(self, draws: Draws, rng: np.random.Generator) -> list[Check]:
        differing = checks.slopes_differ(self.outcomes, self.link, self.options["slopes"], draws, rng)
        return [checks.cluster_sd(self.priors, draws), *differing]

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        contrasts = list(self.pymc.coords.get("contrast", ()))
        return report.sections(self.outcomes, contrasts, self.options["link"], self.link, draws, self.scaled)

    def methods(self) -> str:
        return report.methods(self.options, self.priors)
