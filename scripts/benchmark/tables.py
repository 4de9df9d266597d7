"""The results as Markdown."""

import re
from collections.abc import Iterable, Iterator
from statistics import geometric_mean, median
from typing import Any

from scripts.benchmark.cases import CASES
from scripts.benchmark.commands import PARTS, Timing
from scripts.benchmark.results import AS_WRITTEN, HAND_TUNED, MOST_DIVERGENT, Result, lead, rate


def _table(head: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows])


def _figure(x: float) -> str:
    return f"{float(f'{x:.2g}'):,.{0 if x >= 9.95 else 1 if x >= 0.995 else 2}f}"


def _shown(runs: list[Result], gibbs: Result) -> str:
    if not runs:
        return "not run"
    if found := rate(runs):
        away = [run.distance for run in runs if run.disagrees(gibbs)]
        return (
            _figure(found) + "†" * (len(runs) == 1) + (f" (**a mean differs by {max(away):.2f} SD**)" if away else "")
        )
    run = min(runs, key=lambda run: run.converged)
    why = f"R-hat {run.r_hat:.2f}, ESS {run.ess:.0f}" if run.ess else "still warming up"
    why += f", {run.divergent:.0%} divergent" * (run.divergent > MOST_DIVERGENT)
    return f"not converged in {run.seconds:.0f} s ({why})"


def _label(label: str, runs: list[Result]) -> str:
    return f"{label}, at {runs[-1].acceptance}" if runs[-1].acceptance else label


def _ratio(gibbs: list[Result], peers: list[list[Result]]) -> str:
    if (found := lead(gibbs, peers)) is None:
        return "none"
    return f"over {_figure(found[0])}" if found[1] else f"**{_figure(found[0])}**"


def _rates(results: dict[str, Any]) -> Iterator[list[str]]:
    """Whoever tunes by hand would keep the plain form if it were faster, so the second ratio is to the best of all."""
    for name, result in results.items():
        case, rivals = CASES[name], list[list[Result]]()
        gibbs, paper = ([Result(*run) for run in result[sampler]] for sampler in ("gibbs", "paper"))
        row = [f"`{case.model}`", case.title, _shown(gibbs, gibbs[0]), _shown(paper, gibbs[0])]
        for kind in (AS_WRITTEN, HAND_TUNED):
            peers = {label: [Result(*run) for run in runs] for label, runs in result[kind].items()}
            lines = [f"{_label(label, runs)}: {_shown(runs, gibbs[0])}" for label, runs in peers.items()]
            lines += [case.remark] * bool(kind == AS_WRITTEN and case.remark)
            rivals += peers.values()
            row += ["<br>".join(lines) or "not run", _ratio(gibbs, rivals) if peers else "none"]
        yield row


def _growth(models: dict[str, Any]) -> Iterator[list[str]]:
    for model, costs in models.items():
        row = [f"`{model}`"]
        for (small, large), scale, unit in ((costs["sweep"], 1e6, "µs"), (costs["memory"], 1e-6, "MB")):
            row += [f"{_figure(scale * small)} {unit}", f"{large / small:.1f}"]
        yield row


def _profiles(results: dict[str, Any]) -> Iterator[list[str]]:
    for name, result in results.items():
        if steps := sorted(result["steps"].items(), key=lambda step: -step[1]):
            shares = ", ".join(f"`{step}` {cost / sum(result['steps'].values()):.0%}" for step, cost in steps[:3])
            yield [f"`{CASES[name].model}`", CASES[name].title, f"{_figure(1e6 * result['sweep'])} µs", shares]


def _timing(own: Timing, unit: float) -> str:
    if own.stopped:
        return f"over {own.seconds:.0f} s, {own.gigabytes:.1f} GB so far"
    return f"{own.seconds:.0f} s, {own.seconds / unit:.1f} U, {own.gigabytes:.1f} GB" + " (not converged)" * (
        not own.converged
    )


def _commands(parts: dict[str, Any]) -> Iterator[list[str]]:
    """A release that had not converged when it ended would have taken longer, so its ratio is a bound."""
    for part in parts.values():
        for model, work, timings in part["rows"]:
            now, *before = (Timing(*own) for own in timings)
            earlier = ["", ""]
            for own in before:
                ratio = "under " * (not own.converged) + f"{now.seconds / own.seconds:.2f}"
                earlier = [_timing(own, part["unit"]), ratio if now.converged else "none"]
            yield [f"`{model}`", work, _timing(now, part["unit"]), *earlier]


def _time_to_converge(runs: list[Result]) -> str:
    if not runs:
        return "not run"
    if not all(run.converged for run in runs):
        return _shown(runs, runs[0])
    return _label(f"{_figure(median(run.seconds for run in runs))} s", runs)


def _mixed_models(found: dict[str, Any]) -> Iterator[list[str]]:
    """A row for each data set of `glmm`, and one for the geometric mean of the ratios if every data set has a ratio."""
    leads = []
    for name in [part for part in found if re.fullmatch("glmm-[^-]+", part)]:
        parts = (found.get(name + suffix, {"runs": []}) for suffix in ("", "-nutpie", "-bambi"))
        default_runs, nutpie, bambi = ([Result(*run) for run in part["runs"]] for part in parts)
        gibbs = [Result(*run) for run in found[name].get("longer", default_runs)]
        peers = [nutpie] if nutpie else []
        leads.append(lead(gibbs, peers))
        nutpie_rate = _label(_shown(nutpie, gibbs[0]), nutpie) if nutpie else "not run"
        rates = [_shown(gibbs, gibbs[0]), nutpie_rate, _ratio(gibbs, peers)]
        yield [name.removeprefix("glmm-"), *rates, _time_to_converge(default_runs), _time_to_converge(bambi)]

    ratios = [each for each in leads if each is not None]
    if ratios and len(ratios) == len(leads):
        mean = _figure(geometric_mean(ratio for ratio, _ in ratios))
        is_bound = any(is_bound for _, is_bound in ratios)
        yield ["Geometric mean", "", "", f"over {mean}" if is_bound else f"**{mean}**", "", ""]


def _mixed_commands(found: dict[str, Any]) -> Iterator[list[str]]:
    for part, cost in found.items():
        if data := re.fullmatch("glmm-(.+)-command", part):
            verdict = "yes" if cost["converged"] else "no"
            yield [data[1], f"{cost['seconds']:.0f}", f"{cost['gigabytes']:.1f} GB", verdict]


def tables(found: dict[str, Any]) -> Iterator[str]:
    if results := {name: found[name] for name in CASES if name in found}:
        yield _table(
            ["Model", "Data", "`gibbs`", "`paper`", "As written", "Ratio", "Hand-tuned", "Ratio"], _rates(results)
        )
        yield _table(["Model", "Data", "A sweep", "Its dearest steps"], _profiles(results))
    if growth := found.get("growth"):
        yield _table(["Model", "A sweep", "Ratio at ten times", "Memory", "Ratio at ten times"], _growth(growth))
    if parts := {name: found[name] for name in PARTS if name in found}:
        yield _table(["Model", "Fit", "Now", "Release", "Ratio"], _commands(parts))
        yield "U is " + ", ".join(f"{part['unit']:.1f} s for `{name}`" for name, part in parts.items()) + "."
    if rows := list(_mixed_models(found)):
        yield _table(["Data", "`gibbs`", "nutpie", "Ratio", "`gibbs` converges", "Bambi converges"], rows)
    if rows := list(_mixed_commands(found)):
        yield _table(["Data", "CPU seconds", "Memory", "Converged"], rows)
    if "examples" in found:
        yield ", ".join(f"`zoo {word}` {seconds:.2f} s" for word, seconds in found["examples"]["quick"].items())
