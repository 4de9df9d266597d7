"""Priors that are scaled to the data, so that a change of units changes nothing else.

Every default is a multiple of one unit of the linear predictor. That unit is the response's SD under the identity link,
the SD of the logistic distribution under the logit link, and 1 under the log link. For the idea see Gelman, Jakulin,
Pittau and Su (2008), "A weakly informative default prior distribution for logistic and other regression models".
"""

from typing import Any

import numpy as np
import pymc as pm
from scipy.special import logsumexp

from zoo.latent import Correlation, Dependence, Precision, StandardDeviation
from zoo.models.glmm.data import MixedData
from zoo.models.glmm.priors import COEFFICIENT_MULTIPLE, Distribution, value_for
from zoo.models.spec import Priors

LOGISTIC_SD = np.pi / np.sqrt(3)

_PYMC_FAMILIES: dict[str, Any] = {
    "half-normal": pm.HalfNormal,
    "half-t": pm.HalfStudentT,
    "half-cauchy": pm.HalfCauchy,
    "exponential": pm.Exponential,
    "gamma": pm.Gamma,
    "inverse-gamma": pm.InverseGamma,
    "log-normal": pm.LogNormal,
}


def _in_pymc(distribution: Distribution) -> Any:
    return _PYMC_FAMILIES[distribution.family].dist(*map(np.float64, distribution.parameters))


class ScaledPriors:
    """Makes each parameter's prior from the values of ``--prior``, and keeps a list of those that it has made.

    Attributes
    ----------
    unit : float
        One unit of the linear predictor.
    listed : dict
        Each prior as ``--prior`` would take it, by the parameter's name.
    """

    def __init__(self, data: MixedData, priors: Priors) -> None:
        self._data = data
        self._priors = priors
        self.listed: dict[str, str] = {}

        outcome = data.outcome
        if outcome.likelihood == "gaussian":
            self._centre = np.mean(outcome.value - data.offset)
            self.unit = float(np.std(outcome.value - data.offset))
        elif outcome.likelihood == "binomial":
            events = outcome.rough.sum()
            self._centre = np.log(events / (outcome.trials.sum() - events)) - data.offset.mean()
            self.unit = LOGISTIC_SD
        else:
            self._centre = np.log(outcome.rough.sum()) - logsumexp(data.offset)
            self.unit = 1.0

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the prior means and SDs of the coefficients of the standardised design.

        Where columns are nearly collinear, as x and its square are, their coefficients can be large and still have a
        modest joint effect. Each default SD is therefore multiplied by the root of the variance inflation factor.
        """
        x = self._data.x
        design = self._data.design
        inflation = np.sqrt(np.diag(np.linalg.inv(x.T @ x / len(x))))

        moments = []
        for j, name in enumerate(design.names):
            if j == 0:
                key = "intercept"
                value = self._priors["intercept"]
                default_mean = self._centre
            else:
                key = f"beta[{name}]"
                value = value_for(self._priors, "beta", name)
                default_mean = 0.0

            if isinstance(value, str):
                prior = Distribution.parse(value)
            else:
                prior = Distribution("normal", (default_mean, value * self.unit * inflation[j] / design.scale[j]))
            self.listed[key] = prior.spelled()
            moments.append(np.multiply(prior.parameters, design.scale[j]))
        means, sds = np.transpose(moments)
        return means, sds

    def line_sd(self, label: str, spread: float = 1.0) -> float:
        """Return the prior SD of the slope of a term's straight line, in a variable whose SD is `spread`."""
        multiple = self._priors["beta"]
        per_sd = self.unit * (COEFFICIENT_MULTIPLE if isinstance(multiple, str) else multiple)
        self.listed[f"slope of {label}, per SD"] = Distribution("normal", (0.0, per_sd)).spelled()
        return per_sd / spread

    def sd(self, label: str, spread: float = 1.0) -> Any:
        """Return the prior of a term's SD, where an SD of 1 gives the term a root mean square of `spread`."""
        return self._scale_prior(f"sd[{label}]", value_for(self._priors, "sd", label), self.unit / spread)

    def sigma(self) -> StandardDeviation:
        """Return the residual SD."""
        return StandardDeviation("sigma", prior=self._scale_prior("sigma", self._priors["sigma"], self.unit))

    def dispersion(self) -> Precision | StandardDeviation:
        """Return the dispersion, or by default its inverse square root, whose prior has mass at the Poisson's zero."""
        value = self._priors["dispersion"]
        if isinstance(value, str):
            return Precision("dispersion", prior=self._scale_prior("dispersion", value, 1.0))
        return StandardDeviation("overdispersion", prior=self._scale_prior("1 / sqrt(dispersion)", value, 1.0))

    def lkj_shape(self, label: str) -> float:
        """Return the shape of the prior of a grouped term's correlations."""
        self.listed[f"corr of {label}"] = f"LKJ({self._priors['corr']:g})"
        return self._priors["corr"]

    def correlation(self, variable: str, label: str, name: str = "rho") -> Correlation:
        """Return a term's rho or partial autocorrelation, which is `name`, under the name `variable`."""
        prior = Distribution.parse(str(value_for(self._priors, name, label)))
        self.listed[f"(1 + {name}[{label}]) / 2"] = prior.spelled()
        return Correlation(variable, *prior.parameters)

    def dependence(self, variable: str, name: str, label: str) -> Dependence:
        """Return a term's lam or phi, which is `name`, under the name `variable`."""
        prior = Distribution.parse(str(value_for(self._priors, name, label)))
        self.listed[f"{name}[{label}]"] = prior.spelled()
        return Dependence(variable, *prior.parameters)

    def _scale_prior(self, name: str, value: float | str, unit: float) -> Any:
        """Return the distribution that was given, or else the half-t whose scale is a multiple of `unit`."""
        if isinstance(value, str):
            prior = Distribution.parse(value)
        else:
            prior = Distribution("half-t", (self._priors["df"], value * unit))
        self.listed[name] = prior.spelled()
        return _in_pymc(prior)
