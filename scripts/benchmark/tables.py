"""Turns the contents of the benchmark's JSON files into Markdown tables."""

import re
from collections.abc import Iterable, Iterator
from statistics import geometric_mean, median
from typing import Any

from scripts.benchmark.cases import CASES
from scripts.benchmark.commands import PARTS, Timing
from scripts.benchmark.results import AS_WRITTEN, HAND_TUNED, MOST_DIVERGENT, Lead, Result, lead, rate

type Row = list[str]

STEPS_SHOWN = 3


def tables(parts: dict[str, Any]) -> Iterator[str]:
    """Yield each table or note for which there are results. `parts` has the contents of each JSON file, by its stem."""
    cases = {name: parts[name] for name in CASES if name in parts}
    if cases:
        header = ["Model", "Data", "`gibbs`", "`paper`", "As written", "Ratio", "Hand-tuned", "Ratio"]
        yield _table(header, _rate_rows(cases))
        yield _table(["Model", "Data", "A sweep", "Its dearest steps"], _profile_rows(cases))

    if parts.get("growth"):
        header = ["Model", "A sweep", "Ratio at ten times", "Memory", "Ratio at ten times"]
        yield _table(header, _growth_rows(parts["growth"]))

    commands = {name: parts[name] for name in PARTS if name in parts}
    if commands:
        yield _table(["Model", "Fit", "Now", "Release", "Ratio"], _command_rows(commands))
        units = ", ".join(f"{part['unit']:.1f} s for `{name}`" for name, part in commands.items())
        yield f"U is {units}."

    glmm_rates = list(_glmm_rate_rows(parts))
    if glmm_rates:
        yield _table(["Data", "`gibbs`", "nutpie", "Ratio", "`gibbs` converges", "Bambi converges"], glmm_rates)

    glmm_commands = list(_glmm_command_rows(parts))
    if glmm_commands:
        yield _table(["Data", "CPU seconds", "Memory", "Converged"], glmm_commands)

    if "examples" in parts:
        yield ", ".join(f"`zoo {command}` {seconds:.2f} s" for command, seconds in parts["examples"]["quick"].items())


def _table(header: Row, rows: Iterable[Row]) -> str:
    rule = ["---"] * len(header)
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *rows])


def _results(stored: Iterable[list[Any]]) -> list[Result]:
    return [Result(*fields) for fields in stored]


# Cells


def _two_figures(number: float) -> str:
    """Round to two significant figures, with at most two decimals and no exponent."""
    rounded = float(f"{number:.2g}")
    if number >= 9.95:
        return f"{rounded:,.0f}"
    if number >= 0.995:
        return f"{rounded:.1f}"
    return f"{rounded:.2f}"


def _rate_cell(runs: list[Result], gibbs: Result) -> str:
    """Show a sampler's rate, or why it has none. A dagger marks a rate from one seed."""
    if not runs:
        return "not run"
    if not rate(runs):
        return _failure_cell(next(run for run in runs if not run.converged))

    cell = _two_figures(rate(runs))
    if len(runs) == 1:
        cell += "†"
    distances = [run.distance for run in runs if run.disagrees(gibbs)]
    if distances:
        cell += f" (**a mean differs by {max(distances):.2f} SD**)"
    return cell


def _failure_cell(run: Result) -> str:
    reason = f"R-hat {run.r_hat:.2f}, ESS {run.ess:.0f}" if run.ess else "still warming up"
    if run.divergent > MOST_DIVERGENT:
        reason += f", {run.divergent:.0%} divergent"
    return f"not converged in {run.seconds:.0f} s ({reason})"


def _with_acceptance(text: str, runs: list[Result]) -> str:
    """Add the target acceptance rate, if it had to be raised."""
    acceptance = runs[-1].acceptance
    return f"{text}, at {acceptance}" if acceptance else text


def _lead_cell(gibbs_lead: Lead | None) -> str:
    if gibbs_lead is None:
        return "none"
    ratio = _two_figures(gibbs_lead.ratio)
    return f"over {ratio}" if gibbs_lead.is_lower_bound else f"**{ratio}**"


def _convergence_time_cell(runs: list[Result]) -> str:
    if not runs:
        return "not run"
    if not all(run.converged for run in runs):
        return _rate_cell(runs, runs[0])
    return _with_acceptance(f"{_two_figures(median(run.seconds for run in runs))} s", runs)


def _timing_cell(timing: Timing, import_seconds: float) -> str:
    if timing.stopped:
        return f"over {timing.seconds:.0f} s, {timing.gigabytes:.1f} GB so far"
    cell = f"{timing.seconds:.0f} s, {timing.seconds / import_seconds:.1f} U, {timing.gigabytes:.1f} GB"
    return cell if timing.converged else f"{cell} (not converged)"


def _release_ratio_cell(ours: Timing, release: Timing) -> str:
    """A release that had not converged when it ended would have taken longer, so the ratio is then an upper bound."""
    if not ours.converged:
        return "none"
    ratio = f"{ours.seconds / release.seconds:.2f}"
    return ratio if release.converged else f"under {ratio}"


# Rows


def _rate_rows(cases: dict[str, Any]) -> Iterator[Row]:
    for name, stored in cases.items():
        case = CASES[name]
        gibbs = _results(stored["gibbs"])
        reference = gibbs[0]
        paper = _results(stored["paper"])
        row = [f"`{case.model}`", case.title, _rate_cell(gibbs, reference), _rate_cell(paper, reference)]

        # Whoever tunes by hand would keep the plain form if it were faster, so the second ratio is to the best of all.
        rivals: list[list[Result]] = []
        for kind in (AS_WRITTEN, HAND_TUNED):
            lines = []
            for label, stored_runs in stored[kind].items():
                runs = _results(stored_runs)
                rivals.append(runs)
                lines.append(f"{_with_acceptance(label, runs)}: {_rate_cell(runs, reference)}")
            if kind == AS_WRITTEN and case.remark:
                lines.append(case.remark)
            row.append("<br>".join(lines) or "not run")
            row.append(_lead_cell(lead(gibbs, rivals) if stored[kind] else None))
        yield row


def _profile_rows(cases: dict[str, Any]) -> Iterator[Row]:
    for name, stored in cases.items():
        seconds = stored["steps"]
        if not seconds:
            continue
        slowest = sorted(seconds, key=seconds.get, reverse=True)[:STEPS_SHOWN]
        shares = ", ".join(f"`{step}` {seconds[step] / sum(seconds.values()):.0%}" for step in slowest)
        case = CASES[name]
        yield [f"`{case.model}`", case.title, f"{_two_figures(1e6 * stored['sweep'])} µs", shares]


def _growth_rows(costs_by_model: dict[str, Any]) -> Iterator[Row]:
    for model, costs in costs_by_model.items():
        seconds, tenfold_seconds = costs["sweep"]
        memory, tenfold_memory = costs["memory"]
        yield [
            f"`{model}`",
            f"{_two_figures(1e6 * seconds)} µs",
            f"{tenfold_seconds / seconds:.1f}",
            f"{_two_figures(1e-6 * memory)} MB",
            f"{tenfold_memory / memory:.1f}",
        ]


def _command_rows(parts: dict[str, Any]) -> Iterator[Row]:
    for part in parts.values():
        for model, title, timings in part["rows"]:
            ours = Timing(*timings[0])
            release_cells = ["", ""]
            if len(timings) > 1:
                release = Timing(*timings[1])
                release_cells = [_timing_cell(release, part["unit"]), _release_ratio_cell(ours, release)]
            yield [f"`{model}`", title, _timing_cell(ours, part["unit"]), *release_cells]


def _glmm_rate_rows(parts: dict[str, Any]) -> Iterator[Row]:
    """Yield a row for each data set, and one for the geometric mean of the ratios if every data set has a ratio."""

    def runs_of(part: str) -> list[Result]:
        return _results(parts[part]["runs"]) if part in parts else []

    leads = []
    for part in parts:
        if not re.fullmatch("glmm-[^-]+", part):
            continue
        default_runs = runs_of(part)
        gibbs = _results(parts[part]["longer"]) if "longer" in parts[part] else default_runs
        nutpie = runs_of(f"{part}-nutpie")
        gibbs_lead = lead(gibbs, [nutpie]) if nutpie else None
        leads.append(gibbs_lead)
        yield [
            part.removeprefix("glmm-"),
            _rate_cell(gibbs, gibbs[0]),
            _with_acceptance(_rate_cell(nutpie, gibbs[0]), nutpie) if nutpie else "not run",
            _lead_cell(gibbs_lead),
            _convergence_time_cell(default_runs),
            _convergence_time_cell(runs_of(f"{part}-bambi")),
        ]

    known = [each for each in leads if each is not None]
    if known and len(known) == len(leads):
        mean = Lead(geometric_mean(each.ratio for each in known), any(each.is_lower_bound for each in known))
        yield ["Geometric mean", "", "", _lead_cell(mean), "", ""]


def _glmm_command_rows(parts: dict[str, Any]) -> Iterator[Row]:
    for part, cost in parts.items():
        match = re.fullmatch("glmm-(?P<data>.+)-command", part)
        if match:
            verdict = "yes" if cost["converged"] else "no"
            yield [match["data"], f"{cost['seconds']:.0f}", f"{cost['gigabytes']:.1f} GB", verdict]
