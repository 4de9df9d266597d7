"""NUTS for models whose priors are funnels, where it diverges and can stick unless it moves standardised values."""

import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pymc.model.transform.conditioning import change_value_transforms

from zoo.workflow.sampling.diagnostics import summarise

FUNNELS = {"covid-richards": "beta"}  # the normal variable whose scale is a horseshoe


class Standardised(Transform):
    """A normal variable's distance from its mean, in SDs. The last two inputs are that mean and SD."""

    name, ndim_supp = "standardised", 0

    def forward(self, value, *inputs):
        return (value - inputs[-2]) / inputs[-1]

    def backward(self, value, *inputs):
        return inputs[-2] + inputs[-1] * value

    def log_jac_det(self, value, *inputs):
        return pt.zeros_like(value) + pt.log(inputs[-1])


def non_centred_summary(model):
    """Of PyMC's own NUTS on the model's density."""
    same = change_value_transforms(model.pymc, {FUNNELS[model.spec.name]: Standardised()})
    how = {"tune": 600, "chains": 2, "cores": 1, "random_seed": 1, "target_accept": 0.95, "nuts_sampler": "pymc"}
    idata = pm.sample(
        2000, model=same, initvals=model.initvals(2, 1), quiet=True, compute_convergence_checks=False, **how
    )
    assert idata["sample_stats"]["diverging"].mean() < 0.01
    return summarise(idata["posterior"], model.reported, 1, progress=False)
