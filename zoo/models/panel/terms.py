"""The model of `zoo.models.panel.model` as a sum of the terms of `zoo.latent`."""

from functools import cached_property
from typing import Any

import numpy as np

from zoo.latent import Correlation, FixedEffects, LatentGaussianModel, PoissonLikelihood, Precision
from zoo.latent.effects import ExchangeableEffects, ObservationNoise, RandomEffect
from zoo.latent.loo import LeaveOneOut
from zoo.latent.prediction import FittedRows
from zoo.latent.series import AnchoredWalk, AR1Series
from zoo.latent.structures import IIDStructure
from zoo.latent.terms import Term
from zoo.models.base import Draws
from zoo.models.panel.data import PanelData
from zoo.models.panel.event_study import EventStudy
from zoo.models.spec import Options, Priors
from zoo.numerics.poisson import Counts
from zoo.numerics.spans import Spans
from zoo.steps.base import Values

# A covariate with a value this many SDs from its mean can make its coefficient's posterior far from normal.
EXTREME_VALUE = 8.0

# A smaller SD than this, of a standardised covariate, is a rounding error.
NEGLIGIBLE_SD = 1e-8


class PanelTerms:
    """The structure of the model for one data set, which the samplers, the predictions and the checks share.

    Attributes
    ----------
    data : PanelData
    errors : str
        "none", "independent" or "persistent".
    within : bool
        Whether the effects are estimated from changes within units.
    has_period_walk : bool
        Whether the period effects are a random walk, rather than exchangeable.
    coefficients, unit_levels : ExchangeableEffects
    period_levels : ExchangeableEffects or AnchoredWalk
    unit_means : (unit, mean) array
        Under `within`, each unit's standardised mean of each covariate that needs one. Otherwise it has no columns.
    between : FixedEffects or None
        The coefficients of those means.
    event_study : EventStudy or None
    noise : ObservationNoise or None
        The independent errors.
    persistent_errors, cluster_errors : AR1Series or None
    cluster_levels : RandomEffect or None
    """

    def __init__(self, data: PanelData, options: Options, priors: Priors) -> None:
        self.data = data
        self.priors = priors
        self.errors: str = options["errors"]
        self.within: bool = options["within"]
        self.event_study = EventStudy(data, priors) if options["event_study"] else None
        self.has_period_walk = self.errors == "persistent" or options["event_study"] or data.clusters is not None

        coefficient_precisions = self._precision("coefficient", start=1.0, size=data.x.shape[1], dims="term")
        self.coefficients = ExchangeableEffects(
            "coefficient", data.x, coefficient_precisions, "coefficient_mean", priors["mean_variance"], "term"
        )
        self.unit_levels = self._exchangeable_levels("unit", data.unit, start=1.0)
        self.period_levels: ExchangeableEffects | AnchoredWalk
        if self.has_period_walk:
            step = self._precision("time", start=100.0)
            self.period_levels = AnchoredWalk("time_level", data.time, step, "time", gaps=data.period_gaps)
        else:
            self.period_levels = self._exchangeable_levels("time", data.time, start=10.0)

        self._averaged_columns, self.unit_means = _unit_means(data.x if self.within else data.x[:, :1], data.unit)
        self.between: FixedEffects | None = None
        if len(self._averaged_columns):
            in_rows = self.unit_means[data.unit]
            self.between = FixedEffects("between_coefficient", in_rows, sd=priors["between_sd"], dims="between")

        self.noise: ObservationNoise | None = None
        self.persistent_errors: AR1Series | None = None
        if self.errors == "independent":
            self.noise = ObservationNoise("cell_effect", self._precision("cell", start=20.0))
        elif self.errors == "persistent":
            self.persistent_errors = self._ar1_errors("cell_effect", data.unit, "cell", "rho_cell", dims="cell")

        self.cluster_levels: RandomEffect | None = None
        self.cluster_errors: AR1Series | None = None
        if data.clusters is not None:
            structure = IIDStructure(len(data.clusters.labels))
            scale = self._precision("cluster", start=5.0)
            self.cluster_levels = RandomEffect("cluster_level", (data.cluster,), scale, ("cluster",), structure)
            self.cluster_errors = self._ar1_errors(
                "cluster_error", data.cluster, "cluster_error", "rho_cluster", dims="cluster_cell"
            )

    def _precision(self, kind: str, start: float, **kwargs: Any) -> Precision:
        """Return the hyperparameter `<kind>_precision`. `start` is a rough guess, from which its mode is sought."""
        shape = self.priors["precision_shape"]
        rate = self.priors["precision_rate"]
        return Precision(f"{kind}_precision", shape, rate, starts=(start,), **kwargs)

    def _exchangeable_levels(self, kind: str, index: np.ndarray, start: float) -> ExchangeableEffects:
        scale = self._precision(kind, start)
        return ExchangeableEffects(f"{kind}_level", index, scale, f"{kind}_mean", self.priors["mean_variance"], kind)

    def _ar1_errors(self, name: str, series: np.ndarray, kind: str, rho: str, dims: str) -> AR1Series:
        spans = Spans.covering(series, self.data.date)
        return AR1Series(
            name,
            spans=spans,
            index=spans.cell(series, self.data.date),
            scale=self._precision(kind, start=50.0),
            rho=Correlation(rho, starts=(0.7,)),
            dims=dims,
        )

    @property
    def error_series(self) -> list[AR1Series]:
        """The persistent errors of the units and of the clusters, as far as the model has them."""
        return [errors for errors in (self.persistent_errors, self.cluster_errors) if errors is not None]

    @cached_property
    def latent(self) -> LatentGaussianModel:
        """The sum of the terms, with its likelihood."""
        terms: list[Term] = [self.coefficients, self.unit_levels, self.period_levels]
        terms += [term for term in (self.between, self.cluster_levels) if term is not None]
        if self.event_study is not None:
            terms += self.event_study.terms
        terms += self.error_series

        likelihood = PoissonLikelihood(Counts.exact(self.data.y, offset=np.log(self.data.exposure)))
        return LatentGaussianModel(
            terms,
            likelihood,
            self.noise,
            automatic=False,
            jointly_updated=self._jointly_updated(),
            lines=_slice_directions(self.data),
        )

    def _jointly_updated(self) -> list[str]:
        """Name the hyperparameters that move with the effects in the block update. The others mix well given those."""
        names = ["cell_precision", "rho_cell", "cohort_precision", "rho_cohort"]
        names += ["cluster_precision", "cluster_error_precision", "rho_cluster"]
        if self.has_period_walk:
            names.append("time_precision")
        if self.persistent_errors is not None:
            # The unit effects and the persistent errors compete to explain a unit's level.
            names.append("unit_precision")
        return names

    @cached_property
    def fitted_rows(self) -> FittedRows:
        """The predictions of the rows that were fitted."""
        return FittedRows(self.latent)

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        """The predictive distribution of each row, with any error that only this row informs integrated out."""
        return LeaveOneOut(self.latent, self.error_series, with_cdf=False)

    def mean_without_errors(self, draws: Draws) -> np.ndarray:
        """Return the fitted rows' expected counts if all their errors were zero, as a (draw, row) array."""
        predictor = self.fitted_rows.predictor(draws, with_noise=False, without=self.error_series)
        return self.latent.likelihood.mean(predictor, draws)

    @property
    def coords(self) -> dict[str, Any]:
        """The coordinates of the PyMC model."""
        data = self.data
        coords = {"term": data.design.names, "unit": data.units, "time": data.times, "row": data.row_labels()}
        if self.event_study is not None:
            coords |= self.event_study.coords
        if self.between is not None:
            coords["between"] = [data.design.names[column] for column in self._averaged_columns]
        if self.persistent_errors is not None:
            coords["cell"] = self._cell_labels(self.persistent_errors.spans, data.units)
        if data.clusters is not None and self.cluster_errors is not None:
            coords["cluster"] = data.clusters.labels
            coords["cluster_cell"] = self._cell_labels(self.cluster_errors.spans, data.clusters.labels)
        if len(data.design.names) > 1:
            coords["covariate"] = data.design.names[1:]
        return coords

    def _cell_labels(self, spans: Spans, names: list[str]) -> list[str]:
        periods = self.data.periods
        times = [periods.label(date) for date in range(self.data.calendar[-1] + 1)]
        return [f"{names[series]} {times[date]}" for series, date in zip(spans.series, spans.time, strict=True)]


def _unit_means(x: np.ndarray, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns of `x` that vary both within and between units, and the units' standardised means of them."""
    means = np.column_stack([np.bincount(unit, column) for column in x.T]) / np.bincount(unit)[:, None]
    varies_within = (x - means[unit]).std(axis=0) > NEGLIGIBLE_SD
    columns = np.flatnonzero(varies_within & (means.std(axis=0) > NEGLIGIBLE_SD))
    means = means[:, columns]
    return columns, (means - means.mean(axis=0)) / means.std(axis=0)


def _slice_directions(data: PanelData) -> list[Values]:
    """Return the directions of any separation, or else one for each covariate that has extreme values.

    A coefficient's prior mean moves with the coefficient, which it would otherwise hold back.
    """
    directions = data.separating_directions
    if len(directions) == 0:
        is_extreme = np.abs(data.x).max(axis=0) > EXTREME_VALUE
        directions = np.eye(data.x.shape[1])[is_extreme]
    return [{"coefficient": direction, "coefficient_mean": direction} for direction in directions]
