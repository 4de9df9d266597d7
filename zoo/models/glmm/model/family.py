"""`glmm` for one data set."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from zoo.latent.loo import LeaveOneOut
from zoo.models.base import Check, Draws, Effort, Model, Pointwise, Question
from zoo.models.content import Section
from zoo.models.glmm import checks, predict, report, results
from zoo.models.glmm.data import MixedData
from zoo.models.glmm.data.layouts import GroupedLayout, SmoothLayout, TemporalLayout
from zoo.models.glmm.model.definition import define_model
from zoo.models.glmm.model.terms import OBSERVED, MixedTerms
from zoo.models.headline import Result
from zoo.steps import Step

# With more rows than this, the first round is shorter.
MANY_ROWS = 1000


class MixedModel(Model):
    """`glmm` for one data set. `zoo.models.base.Model` describes the methods."""

    observed = OBSERVED
    observation_dim = "row"

    def setup(self, data: MixedData) -> None:
        self.data = data
        self.terms = MixedTerms(data, self.priors)
        self.latent = self.terms.latent
        self.designs += [each.slopes for each in data.layouts if isinstance(each, GroupedLayout) and each.slopes]

        # `zoo compare` reads this label, and must not compare a density with a probability.
        label = data.outcome.label
        self.observed_label = label if data.outcome.likelihood == "gaussian" else f"Count of {label}"

    def define(self, model: pm.Model) -> None:
        model.add_coords(self.terms.coords | {"row": self.observations})
        define_model(model, self.terms)

    def for_nuts(self) -> pm.Model:
        return self.latent.non_centred(self.pymc)

    def scheme(self, sampler: str) -> list[Step]:
        return self.latent.steps()

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return self.latent.start(rng)

    def effort(self, sampler: str) -> Effort:
        if sampler == "nuts":
            return Effort()
        draws = 500 if len(self.response) > MANY_ROWS else 1000

        # The pilot runs have tuned the steps already, so a chain only has to forget its start.
        return Effort(draws=draws, tune=100, thin=self.latent.suggested_thin)

    @property
    def variables(self) -> dict[str, str]:
        meanings = {part.name: f"The values of the term {part.layout.term.label}" for part in self.terms.parts}
        return {**self.spec.variables, **meanings}

    @property
    def response(self) -> np.ndarray:
        return self.latent.likelihood.value

    @property
    def observed_data(self) -> np.ndarray:
        is_whole = self.data.outcome.likelihood != "gaussian" and not np.isnan(self.response).any()
        return self.response.astype(np.int64 if is_whole else float)

    @cached_property
    def observations(self) -> list[str]:
        return [f"row {number}" for number in self.data.rows.numbers.tolist()]

    @cached_property
    def _leave_one_out(self) -> LeaveOneOut:
        return LeaveOneOut(self.latent)

    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        return self._leave_one_out.pointwise(draws, observations, rng)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return self.terms.fitted.replicate(draws, rng).astype(float)

    def coarsened(self, data: np.ndarray) -> np.ndarray:
        outcome = self.data.outcome
        is_hidden = ~((data < outcome.low) | (data > outcome.high))
        return np.where(is_hidden, (outcome.low + outcome.high) / 2, data)

    def checked(self, data: np.ndarray) -> tuple[str, np.ndarray]:
        suffix = ", or the middle of its range" if self.data.outcome.is_suppressed.any() else ""
        return self.observed_label + suffix, self.coarsened(data)

    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        return predict.predict(self.terms, self.dataset, draws, question, rng)

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        tables = {"effects": results.effects(self.terms, draws), "curves": results.curves(self.terms, draws)}
        return {name: table for name, table in tables.items() if len(table)}

    def checks(self, draws: Draws, rng: np.random.Generator) -> list[Check]:
        return checks.checks(self.terms, self.dataset, draws, rng)

    @property
    def quotes_intercept(self) -> bool:
        has_curves = any(isinstance(layout, SmoothLayout | TemporalLayout) for layout in self.data.layouts)
        return len(self.data.design.names) == 1 and not has_curves

    @property
    def title(self) -> str:
        return f"Mixed model of {self.data.outcome.label}"

    def results(self, draws: Draws, tables: dict[str, pd.DataFrame], rng: np.random.Generator) -> list[Result]:
        rows = report.results(self.data, draws, tables.get("effects"))
        return [row._replace(term=self.readable(row.term)) for row in rows]

    def answer(self, draws: Draws, tables: dict[str, pd.DataFrame]) -> list[str]:
        *findings, model = report.answer(self.terms, self.options["formula"], draws, tables)
        return [*map(self.readable, findings), model]  # The formula stays as the user wrote it.

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        return report.sections(self.terms, draws, self.tables(draws), dict(self.pymc.coords), self.readable)

    def methods(self) -> str:
        return report.methods(self.terms, self.options["formula"])
