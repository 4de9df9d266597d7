"""A small model in plain NumPy, on which the workflow is tested without compiling anything.

    y[row] ~ Normal(level[unit], sigma2),    level[unit] ~ Normal(0, level_variance),    sigma2 ~ InverseGamma

The `toy` fixture registers it. `python -m tests.toy fit toy ...` is the command line with the model registered.
"""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pymc as pm

from zoo.cli import start
from zoo.errors import InputError
from zoo.io.tables.order import numbered
from zoo.models import MODELS
from zoo.models.base import Check, Effort, Model, Pointwise
from zoo.models.content import Section, intervals
from zoo.models.scores import score_draws
from zoo.models.simulation import Simulation
from zoo.models.spec import Example, ModelSpec, Option, Prior, Role
from zoo.steps import Step

SPEC = ModelSpec(
    name="toy",
    title="A level for each unit",
    question="What is each unit's level?",
    citation="None.",
    roles=(
        Role("unit", "The unit.", ("unit", "fips")),
        Role("time", "The period.", ("time", "year")),
        Role("response", "The measurement.", ("y", "cases")),
    ),
    options=(
        Option("noise", "normal", "Only a name.", choices=("normal", "gaussian")),
        Option("totals", False, "Write totals.csv."),
        Option("persistence", "0", "The autocorrelation of the levels' draws.", parse=str),
    ),
    priors=(Prior("level_variance", 1e4, "Of each level."), Prior("sigma2_scale", 2.0, "Of the noise variance.")),
    presets={"weak": {}, "moderate": {"level_variance": 1.0}},
    examples=(
        Example("florida", "florida_simulated.csv", "Simulated counts", {"where": {"fips": [12001, 12005, 12009]}}),
    ),
    variables={"level": "Each unit's level", "sigma2": "The noise variance"},
    cases=({},),
    prepare="tests.toy:prepare",
    model="tests.toy:Toy",
    simulate="tests.toy:simulate",
    headline=(),
    robust={"totals": True},
    tables=("totals",),
    samplers=("gibbs", "nuts"),
    adds_up=False,
)
SIGMA2_SHAPE = 3.0


def toy_data(n_units=4, n_periods=8, seed=0):
    """A table with the columns unit, year and y, and a column part that splits the units in two."""
    rng = np.random.default_rng(seed)
    unit = np.repeat(np.arange(n_units), n_periods)
    return pd.DataFrame(
        {
            "unit": [f"U{index + 1}" for index in unit],
            "year": np.tile(2008 + np.arange(n_periods), n_units),
            "y": rng.normal(10 + unit, 1).round(3),
            "part": np.where(unit < n_units / 2, "a", "b"),
        }
    )


def simulate(options, rng, tiny):
    data = toy_data(seed=rng).drop(columns="part")
    return Simulation(data, {"sigma2": 1.0}, {})


def prepare(dataset, options):
    table = dataset.table
    y = table.numbers(dataset.roles["response"])
    seen = np.isfinite(y)
    if not seen.any():
        raise InputError("There is nothing to fit.")

    units, unit = numbered(table.ids(dataset.roles["unit"])[seen], dataset.id_order)
    time = table.numbers(dataset.roles["time"])[seen]
    return SimpleNamespace(units=units, unit=unit, time=time, y=y[seen], notes=[], warnings=[])


class ToyStep(Step):
    """Draws the levels by an autoregression that keeps their full conditional, and then sigma2."""

    def __init__(self, data, priors, persistence):
        super().__init__(["level", "sigma2"])
        self.data = data
        self.priors = priors
        self.persistence = persistence
        self.declare_stats(["sweeps_tuned"])

    def initial_adaptation(self):
        return {"count": 0}

    def update(self, values):
        data = self.data
        precision = np.bincount(data.unit) / values["sigma2"] + 1 / self.priors["level_variance"]
        mean = np.bincount(data.unit, data.y) / values["sigma2"] / precision
        innovation_sd = np.sqrt((1 - self.persistence**2) / precision)
        level = self.rng.normal(mean + self.persistence * (values["level"] - mean), innovation_sd)

        scale = self.priors["sigma2_scale"] + np.sum((data.y - level[data.unit]) ** 2) / 2
        sigma2 = scale / self.rng.gamma(SIGMA2_SHAPE + len(data.y) / 2)

        if self.tune:
            self.adaptation["count"] += 1
        self.stats["sweeps_tuned"] = float(self.adaptation["count"])
        return {"level": level, "sigma2": sigma2}

    def probe(self, values):
        raise NotImplementedError


class Toy(Model):
    observed = "y"
    observed_label = "Measurement"
    observation_dim = "row"

    def setup(self, data):
        self.data = data

    @property
    def response(self):
        return self.data.y

    def define(self, model):
        data = self.data
        rows = [f"{data.units[unit]} {time:.0f}" for unit, time in zip(data.unit, data.time, strict=True)]
        model.add_coords({"unit": data.units, "row": rows})
        level = pm.Normal("level", 0, np.sqrt(self.priors["level_variance"]), dims="unit")
        sigma2 = pm.InverseGamma("sigma2", SIGMA2_SHAPE, self.priors["sigma2_scale"])
        pm.Normal("y", level[data.unit], sigma2**0.5, observed=data.y, dims="row")

    def scheme(self, sampler):
        return [ToyStep(self.data, self.priors, float(self.options["persistence"]))]

    def start(self, rng):
        return {"level": rng.normal(self.data.y.mean(), 1, len(self.data.units)), "sigma2": rng.lognormal()}

    def effort(self, sampler):
        return Effort(draws=300, tune=50)

    def pointwise(self, draws, observations, rng=None):
        mean = draws["level"][:, self.data.unit[observations]]
        return Pointwise.normal(self.data.y[observations], mean, np.sqrt(draws["sigma2"])[:, None], rng)

    def replicate(self, draws, rng):
        return self._following(draws, rng, self.data.unit)

    def predict(self, draws, question, rng):
        following = self._following(draws, rng, slice(None))
        return pd.DataFrame({"unit": self.data.units} | intervals("next", following, question.level))

    def backtest(self, draws, held_out, rng):
        roles = self.dataset.roles
        unit = pd.Index(self.data.units).get_indexer(held_out.ids(roles["unit"]))
        scores = score_draws(self._following(draws, rng, unit), held_out.numbers(roles["response"]))
        horizon = held_out.numbers(roles["time"]) - self.data.time.max()
        return {"": pd.DataFrame(scores).assign(method="model", horizon=horizon)}

    def tables(self, draws):
        if not self.options["totals"]:
            return {}
        total = draws["level"].sum(axis=1, keepdims=True)
        return {"totals": pd.DataFrame({"unit": ["all"]} | intervals("total", total))}

    def checks(self, draws, rng):
        variance = draws["sigma2"].mean()
        return [Check("noise", variance < 25, f"The noise variance is {variance:.1f}.", "Measure again.")]

    def sections(self, draws, rng):
        return [Section("The units", [f"They are {', '.join(self.data.units)}."])]

    def methods(self):
        return "We fitted a level for each unit."

    def _following(self, draws, rng, units):
        return rng.normal(draws["level"][:, units], np.sqrt(draws["sigma2"])[:, None])


if __name__ == "__main__":
    MODELS[SPEC.name] = SPEC
    raise SystemExit(start())
