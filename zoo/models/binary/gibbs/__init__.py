"""The fast sampler of `binary-mixture`. `zoo.models.binary.gibbs.scheme` lists its steps and says what each does."""

from zoo.models.binary.gibbs.inputs import SamplerInputs
from zoo.models.binary.gibbs.scheme import steps, steps_with_slopes

__all__ = ["SamplerInputs", "steps", "steps_with_slopes"]
