"""Compares `gibbs` with general-purpose samplers, and times whole commands. Run `python -m scripts.benchmark --help`.

cases       the data sets, and the time limit of each other sampler
peers       the same models, written for nutpie and JAGS
rates       runs every sampler on one case
measure     one run of one of our samplers, and the diagnostics of any sampler's draws
results     when a run has converged, its rate, and the ratio of two rates
glmm        the same comparison for `glmm`, in CPU seconds
commands    the time and memory of `zoo fit`, from the start of Python to the report
sweep       the cost of one sweep, and of each of its steps
tables      the results as Markdown
"""
