"""`poisson-panel` for nutpie. The three means and the effects' averages are integrated out, so no ridge is left."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import block_diag, helmert

from scripts.benchmark.peers.base import Nutpie, normal_logp
from zoo.models.panel.model import PoissonPanel


def peer(model: PoissonPanel, whiten: bool) -> Nutpie:
    """The effects sum to zero. `whiten` also decorrelates all the terms, by the curvature at a rough fit."""
    c, priors, rough = model.counts, model.priors, model.counts.rough
    (p, n, periods), vague = (c.x.shape[1], len(c.units), len(c.times)), priors["mean_variance"]
    level = rough.coefficients + np.eye(p)[0] * (rough.unit.mean() + rough.time.mean())
    centre = np.concatenate([level, rough.unit - rough.unit.mean(), rough.time - rough.time.mean()])
    with pm.Model() as own:
        variances = 1 / pm.Gamma("precisions", priors["precision_shape"], priors["precision_rate"], shape=p + 2)
        if whiten:
            basis = block_diag(np.eye(p), helmert(n).T, helmert(periods).T)
            design = np.hstack([c.x, np.eye(n)[c.unit], np.eye(periods)[c.time]]) @ basis
            curvature = (design.T * rough.mean) @ design + np.eye(basis.shape[1])
            root = basis @ np.linalg.inv(np.linalg.cholesky(curvature)).T
            terms = centre + pt.dot(root, pm.Flat("raw", shape=len(curvature)))
        else:
            parts = [pm.ZeroSumNormal(f"raw_{k}", sigma=1e6, shape=size) for k, size in enumerate((n, periods))]
            terms = centre + 0.05 * pt.concatenate([pm.Flat("raw", shape=p), *parts])
        beta, unit, time = terms[:p], terms[p : p + n], terms[p + n :]
        spread = vague + variances[:p] + np.eye(p)[0] * (2 * vague + variances[p] / n + variances[p + 1] / periods)
        prior = normal_logp(beta, spread) + normal_logp(unit, variances[p]) + normal_logp(time, variances[p + 1])
        log_mean = np.log(c.exposure) + pt.dot(c.x, beta) + unit[c.unit] + time[c.time]
        pm.Potential("all", prior + 0.5 * pt.log(variances[p:]).sum() + (c.y * log_mean - pt.exp(log_mean)).sum())
        pm.Deterministic("terms", terms)

    def named(draws: dict, rng: np.random.Generator) -> dict:
        terms = np.split(draws["terms"], [p, p + n], axis=1)
        found = dict(zip(("coefficient", "unit_level", "time_level"), terms, strict=True))
        return found | {"unit_precision": draws["precisions"][:, p], "time_precision": draws["precisions"][:, p + 1]}

    return Nutpie(own, named, adaptation="diag" if whiten else "low_rank")
