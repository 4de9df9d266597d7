"""Every factor of each `pm.Model`, written out again in SciPy.

A sampler is proved against its model's density, so those checks cannot see a mistake that both share. Here no two
priors have the same value, so that one cannot stand in for another.
"""

import numpy as np
import pytest
from scipy import special, stats

import zoo
from tests.helpers import repeated, slow_after_first
from tests.models.binary.helpers import link_cdf
from tests.models.hiv.test_mixed import effect_covariances
from tests.models.hiv.test_poisson import chances
from tests.models.hiv.test_svar import covariance, field_covariance
from tests.models.hiv.test_trends import trend_covariance, waves
from zoo.models import lookup
from zoo.models.richards.departures import PIN_SD
from zoo.workflow.scoring.verify import Joint, tiny_model


def inverse_gamma(p, name, scale=1.0):
    return stats.invgamma(p[f"{name}_shape"], scale=p[f"{name}_scale"] * scale)


def gamma(p, name):
    return stats.gamma(p[f"{name}_shape"], scale=1 / p[f"{name}_rate"])


def normal(mean, variance):
    return stats.norm(mean, np.sqrt(variance))


def areas(model, v, p):
    """What both area models have, and the mean that it gives each cell."""
    panel, slope = model.panel, stats.beta(p["slope_a"], p["slope_b"])
    laws = {"beta_std": normal(0, p["beta_variance"]), "sigma2": inverse_gamma(p, "sigma2")}
    mean = panel.x @ v["beta_std"]
    if model.options["trend"]:
        laws["tau2_group"] = inverse_gamma(p, "tau2")
        for name, first in (("trend", 0.01**2), ("group_trend", v["tau2_group"])):
            laws |= {f"tau2_{name}": inverse_gamma(p, "trend"), f"rho_{name}": slope}
            laws[name] = stats.multivariate_normal(cov=trend_covariance(6, v[f"tau2_{name}"], v[f"rho_{name}"], first))
        mean += v["trend"][panel.time] + v["group_trend"][panel.unit // 4, panel.time]
    if model.options["season"]:
        laws |= {"tau2_season": inverse_gamma(p, "season"), "season_waves": normal(0, v["tau2_season"] / [1, 1, 2**3])}
        mean += waves(panel.time) @ v["season_waves"]
    if panel.counts is not None:
        laws["count"] = np.log(chances(panel.counts, v["log_rate"]))
    return laws, mean, panel.q if panel.counts is None else np.ones(len(mean))


def svar(model, v, p):
    (laws, mean, q), panel = areas(model, v, p), model.panel
    laws |= {"tau2": inverse_gamma(p, "tau2"), "W": normal(0, v["tau2"])}
    if model.options["rho"] == "spatial":
        laws["lam"] = stats.beta(p["lam_a"], p["lam_b"])
        laws["W"] = stats.multivariate_normal(cov=field_covariance(model, v["tau2"], v["lam"]))
    rho = {"rho": np.broadcast_to(2 * special.ndtr(v["W"]) - 1, 8)}
    return laws | {"log_rate": stats.multivariate_normal(mean, covariance(v | rho, panel.unit, panel.time, q))}


def mixed(model, v, p):
    (laws, mean, q), unit, time = areas(model, v, p), model.panel.unit, model.panel.time
    whole = effect_covariances(model, v, *np.divmod(np.arange(48), 6))
    laws |= {f"tau2_{kind}": inverse_gamma(p, "tau2") for kind in whole}
    laws |= {f"rho_{kind}": stats.uniform(-1, 2) for kind in whole.keys() - {"space"}}
    laws |= {f"lam_{kind}": stats.beta(p["lam_a"], p["lam_b"]) for kind in whole.keys() - {"time"}}
    laws["phi"] = stats.multivariate_normal(cov=whole["space"][::6, ::6])
    laws["delta"] = stats.multivariate_normal(cov=whole["interaction"]).logpdf(v["delta"].ravel())
    if not model.options["trend"]:
        laws["alpha"], mean = stats.multivariate_normal(cov=whole["time"][:6, :6]), mean + v["alpha"][time]
    return laws | {"log_rate": normal(mean + v["phi"][unit] + v["delta"][unit, time], v["sigma2"] * q)}


def panel(model, v, p):
    c, laws = model.counts, {}
    for kind, members in (("coefficient", "coefficient"), ("unit", "unit_level"), ("time", "time_level")):
        laws |= {f"{kind}_mean": normal(0, p["mean_variance"]), f"{kind}_precision": gamma(p, "precision")}
        laws[members] = normal(v[f"{kind}_mean"], 1 / v[f"{kind}_precision"])
    laws |= {"cell_precision": gamma(p, "precision"), "cell_effect": normal(0, 1 / v["cell_precision"])}
    log_rate = c.x @ v["coefficient"] + v["unit_level"][c.unit] + v["time_level"][c.time] + v["cell_effect"]
    return laws | {"count": stats.poisson(c.exposure * np.exp(log_rate)).logpmf(c.y)}


def binary(model, v, p):
    o, (weight, mean, variance) = model.outcomes, (v[f"component_{name}"] for name in ("weight", "mean", "variance"))
    level = weight @ mean + v["unit_effect"]
    return {
        "beta_std": normal(0, p["beta_variance"]),
        "component_mean": normal(0, p["mean_variance"]),
        "component_variance": inverse_gamma(p, "variance"),
        "component_weight": stats.dirichlet([p["concentration"]] * 3),
        "unit_effect": np.log(normal(mean, variance).pdf(level[:, None]) @ weight),
        "events": stats.binom(
            o.trials, link_cdf(model.link, (o.distinct_x @ v["beta_std"])[o.design_row] + level[o.unit])
        ).logpmf(o.y),
    }


def pooled_curves(v, p, x, centre, variance, between):
    """The laws of the population's variables, and the thetas' means and variances by row."""
    scale, spread = stats.t(p["horseshoe_df"]), v["sigma2_theta"][:, None]
    laws = {name: np.log(2) + scale.logpdf(v[name]) for name in ("tau", "lam")}
    laws |= {"alpha": normal(centre, variance), "sigma2_theta": between}
    laws["beta"] = normal(0, spread * (v["tau"][:, None] * v["lam"]) ** 2)
    np.testing.assert_allclose([x.sum(axis=0), np.linalg.norm(x, axis=0) - 1], 0, atol=1e-12)
    return laws, v["alpha"][:, None] + v["beta"] @ x.T, spread


def richards(model, v, p):
    s, laws = model.series, {}
    each = [s.of(i) for i in range(4)]
    if model.options["pooling"] == "none":
        top, span = np.array([(y.max(), np.ptp(t)) for t, y in each]).T
        mean, spread = np.zeros(3), (p["location_sd"] * np.array([top, 10 / span, span])) ** 2
    else:
        scales = np.array([top := s.y.max(), 10 / np.ptp(s.t), np.ptp(s.t)])
        between = inverse_gamma(p, "variance", scales**2)
        laws, mean, spread = pooled_curves(v, p, s.x, 0, (p["location_sd"] * scales) ** 2, between)
    laws |= {f"theta{k + 1}": normal(mean[k], spread[k]) for k in range(3)}
    laws |= {"xi": stats.lognorm(1), "sigma2": inverse_gamma(p, "noise", top**2)}
    size, rate, time, xi = (v[name][s.unit] for name in ("theta1", "theta2", "theta3", "xi"))
    curve = size * (1 + xi * np.exp(-rate * (s.t - time))) ** (-1 / xi)
    if model.options["baseline"]:
        lowest, ranges = np.array([(y.min(), np.ptp(y)) for _, y in each]).T
        laws["theta0"], curve = stats.norm(lowest, p["location_sd"] / 10 * ranges), curve + v["theta0"][s.unit]
        laws["theta2"] = stats.halfnorm(scale=np.sqrt(spread[1]))
    return laws | {"y": normal(curve, np.broadcast_to(v["sigma2"], 4)[s.unit])}


def drift(model, v, p):
    """The centre of alpha comes from a rough fit, and the counts' own density is written out in test_drift.py."""
    s, c, span = model.series, model.counts, np.ptp(model.series.t)
    shapes = np.array([p["variance_shape"], p["spread_shape"], p["spread_shape"]])
    scales = [p["variance_scale"] * 0.4**2, *shapes[1:] * np.square([p["rate_spread"], p["time_spread"] * span])]
    variance = (p["location_sd"] * np.array([0.4, 0.025, 0.02 * span])) ** 2
    centre = model.curve_priors.alpha_mean
    laws, mean, spread = pooled_curves(v, p, s.x, centre, variance, stats.invgamma(shapes, scale=scales))
    shocks = np.repeat(v["sigma2_drift"], np.diff(c.knot_starts))
    shocks[c.knot_starts[:-1]] = PIN_SD**2
    return laws | {
        **{f"theta{k + 1}": stats.lognorm(np.sqrt(spread[k]), scale=np.exp(mean[k])) for k in range(2)},
        "theta3": normal(mean[2], spread[2]),
        "xi": stats.lognorm(1),
        "sigma2_drift": inverse_gamma(p, "drift"),
        "shock": normal(0, shocks),
        "sigma2_weekday": inverse_gamma(p, "weekday"),
        "weekday": normal(0, v["sigma2_weekday"][:, None]),
        "dispersion": stats.lognorm(p["dispersion_spread"], scale=p["dispersion_median"]),
        "new": model.pointwise(repeated(v, 1), slice(None)).log_density,
    }


def sticks(v, p, part):
    """The variables are -log(1 - U) and -log(1 - X), where U ~ Beta(1, alpha) and X ~ Beta(1, beta)."""
    laws, shares = {}, []
    for name, side in (("alpha", "group"), ("beta", "entry")):
        share = -np.expm1(-(stick := v[f"{part}_{side}_stick"]))
        laws[f"{part}_{name}"] = gamma(p, "stick")
        laws[f"{part}_{side}_stick"] = stats.beta(1, v[f"{part}_{name}"]).logpdf(share) - stick
        shares.append(np.pad(share, ((0, 0), (0, 1)), constant_values=1))
    products = ((shares[0][m] * shares[1][j], h) for (m, j), h in np.ndenumerate(v[f"{part}_label"]))
    return laws | {f"{part}_label": np.log([own[h] * np.prod(1 - own[:h]) for own, h in products])}


def covariances(model, v, p):
    visits, xi = model.visits, v["garp_candidate"]
    laws = sticks(v, p, "garp") | sticks(v, p, "variance")
    laws |= {"slab_variance": inverse_gamma(p, "slab"), "zero_chance": stats.beta(p["zero_a"], p["zero_b"])}
    lags = [0, 1, 0]  # of the GARPs (2, 1), (3, 1) and (3, 2), less 1
    column, lag = (lags, [0, 1]) if model.options["garp_prior"] == "lag-block" else ([0, 1, 2], lags)
    eps = v["zero_chance"][lag]
    assert 0 < (xi == 0).mean() < 1
    laws["garp_candidate"] = np.log(np.where(xi == 0, eps, (1 - eps) * normal(0, v["slab_variance"]).pdf(xi)))
    if model.options["variance_prior"] == "inverse-gamma":
        eta, laws["variance_candidate"] = v["variance_candidate"], stats.invgamma(v["lambda1"], scale=v["lambda2"])
        laws |= dict.fromkeys(("lambda1", "lambda2"), gamma(p, "lambda"))
    else:
        eta, apart = np.exp(v["log_variance_candidate"]), np.abs(np.subtract.outer(range(3), range(3)))
        laws |= {"omega": inverse_gamma(p, "omega"), "psi": normal(0, p["psi_variance"] * v["omega"])}
        laws["log_variance_candidate"] = stats.multivariate_normal([v["psi"]] * 3, v["omega"] * p["rho"] ** apart)
    means, each = visits.centre + visits.scale * v["mean_coefficient"] @ visits.basis.T, []
    for y, seen, m in zip(visits.y, visits.seen, visits.group, strict=True):
        a, b, c = xi[v["garp_label"][m], column]
        unit = np.array([[1, 0, 0], [-a, 1, 0], [-b, -c, 1]])
        whole = visits.scale**2 * np.linalg.inv(unit.T / eta[v["variance_label"][m], range(3)] @ unit)
        each.append(stats.multivariate_normal(means[m, seen], whole[seen][:, seen]).logpdf(y[seen]))
    return laws | {"mean_coefficient": stats.norm(0, p["mean_sd"]), "y": np.array(each)}


ROBUST = {"likelihood": "poisson", "trend": True, "season": 4}
FEW = {"garp_candidates": 4, "variance_candidates": 3}
CASES = [
    ("hiv-svar", {"rho": "independent"}, svar),
    ("hiv-svar", ROBUST, svar),
    ("hiv-mixed", {}, mixed),
    ("hiv-mixed", ROBUST, mixed),
    ("poisson-panel", {"errors": "independent"}, panel),
    ("binary-mixture", {"link": "cloglog"}, binary),
    ("covid-richards", {}, richards),
    ("covid-richards", {"pooling": "none", "baseline": True}, richards),
    ("covid-richards", {"errors": "drift"}, drift),
    ("grouped-covariance", FEW, covariances),
    ("grouped-covariance", FEW | {"garp_prior": "sparsity", "variance_prior": "inverse-gamma"}, covariances),
]


def factors(model, v):
    joint = Joint(model, np.random.default_rng(1))
    data = {model.observed: model.pymc.rvs_to_values[model.pymc[model.observed]].eval()}
    return dict(zip(joint.names, joint.factors(repeated(v | data, 1))[0], strict=True))


def cases():
    """`make test` has each model's first."""
    for k, (name, case, laws) in enumerate(CASES):
        marks = slow_after_first(name == CASES[k - 1][0])
        yield pytest.param(name, case, laws, id="-".join([name, *map(str, case.values())]), marks=marks)


@pytest.mark.parametrize(("name", "case", "laws"), [*cases()])
def test_every_factor_is_the_manuals(name, case, laws):
    tame = {key: x for key, x in tiny_model(lookup(name), case).priors.items() if isinstance(x, float)}
    prior = {key: x / (1.03 + 0.03 * k) for k, (key, x) in enumerate(tame.items())}
    model = tiny_model(lookup(name), case | {"prior": prior | ({"sd_scale": "none"} if laws is binary else {})})
    v = {key: x[0] for key, x in Joint(model, np.random.default_rng(1)).forward(1).items()}
    v[model.observed] = model.response
    written = laws(model, v, prior)
    expected = {key: np.sum(law.logpdf(v[key]) if hasattr(law, "logpdf") else law) for key, law in written.items()}
    assert np.isfinite([*expected.values()]).all()
    assert factors(model, v) == pytest.approx(expected, rel=1e-8)


def test_the_horseshoes_scales_are_half_cauchy_by_default():
    model = zoo.build("covid-richards")
    v = model.start(np.random.default_rng(1))
    found = factors(model, v)
    for name in ("tau", "lam"):
        assert found[name] == pytest.approx(stats.halfcauchy.logpdf(v[name]).sum(), rel=1e-10)
