"""The results as Markdown."""

from collections.abc import Iterable, Iterator
from statistics import median
from typing import Any

from scripts.benchmark.cases import CASES
from scripts.benchmark.commands import Timing
from scripts.benchmark.results import Result

_WORK = {"cold": "Example, cold", "warm": "Example, warm"}


def _table(head: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows])


def _figure(x: float) -> str:
    return f"{float(f'{x:.2g}'):,.{0 if x >= 9.95 else 1 if x >= 0.995 else 2}f}"


def rate(runs: list[Result]) -> float:
    """The median ESS per second, where a run that has not converged counts as 0."""
    return median(run.ess / run.seconds * run.converged for run in runs)


def _shown(runs: list[Result]) -> str:
    if found := rate(runs):
        return _figure(found) + "†" * (len(runs) == 1)
    run = min(runs, key=lambda run: run.converged)
    why = f"R-hat {run.r_hat:.2f}, ESS {run.ess:.0f}" if run.ess else "still warming up"
    return f"not converged in {run.seconds:.0f} s ({why}{f', {run.divergent:.0%} divergent' * (run.divergent > 0.01)})"


def _rates(results: dict[str, Any]) -> Iterator[list[str]]:
    for name, result in results.items():
        runs = {label: [Result(*run) for run in own] for label, own in result["runs"].items()}
        gibbs, paper = runs.pop("gibbs"), runs.pop("paper")
        best = max(map(rate, runs.values()))
        peers = "<br>".join(f"{label}: {_shown(own)}" for label, own in runs.items())
        ratio = f"**{_figure(rate(gibbs) / best)}**" if best and rate(gibbs) else "none"
        yield [f"`{CASES[name].model}`", CASES[name].title, _shown(gibbs), _shown(paper), peers, ratio]


def _growth(results: dict[str, Any]) -> Iterator[list[str]]:
    for name, result in results.items():
        if CASES[name].copies > 1:
            (small, large), single = result["memory"], result["single"]
            sweep = [f"{_figure(1e6 * single)} µs", f"{result['sweep'] / single:.1f}"]
            yield [f"`{CASES[name].model}`", *sweep, f"{_figure(small / 1e6)} MB", f"{large / small:.1f}"]


def _profiles(results: dict[str, Any]) -> Iterator[list[str]]:
    for name, result in results.items():
        if steps := sorted(result["steps"].items(), key=lambda step: -step[1]):
            shares = ", ".join(f"`{step}` {cost / sum(result['steps'].values()):.0%}" for step, cost in steps[:3])
            yield [f"`{CASES[name].model}`", CASES[name].title, f"{_figure(1e6 * result['sweep'])} µs", shares]


def _commands(models: dict[str, Any], unit: float) -> Iterator[list[str]]:
    def shown(own: Timing) -> str:
        return f"{own.seconds:.0f} s, {own.seconds / unit:.1f} U, {own.gigabytes:.1f} GB" + " (not converged)" * (
            not own.converged
        )

    for model, checkouts in models.items():
        for work in checkouts["now"]:
            now, *before = (Timing(*own[work]) for own in checkouts.values())
            earlier = [shown(before[0]), f"{now.seconds / before[0].seconds:.2f}"] if before else ["", ""]
            yield [f"`{model}`", _WORK.get(work, f"Poisson level: {work}"), shown(now), *earlier]


def tables(found: dict[str, Any]) -> Iterator[str]:
    results, lead = {name: found[name] for name in CASES if name in found}, ["Model", "Data"]
    yield _table([*lead, "`gibbs`", "`paper`", "Peers", "Ratio"], _rates(results))
    yield _table([*lead, "A sweep", "Its dearest steps"], _profiles(results))
    yield _table(["Model", "A sweep", "Ratio at ten times", "Memory", "Ratio at ten times"], _growth(results))
    if commands := found.get("commands"):
        yield _table(["Model", "Fit", "Now", "Release", "Ratio"], _commands(commands["models"], commands["unit"]))
        yield f"U is {commands['unit']:.1f} s."
        yield ", ".join(f"`zoo {word}` {seconds:.2f} s" for word, seconds in commands["quick"].items())
