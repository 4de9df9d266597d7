"""`list` and `describe`, which read the declarations alone."""

from zoo.cli import display
from zoo.cli.flags import option_help
from zoo.models import MODELS, lookup
from zoo.models.spec import flag


def list_models() -> None:
    """List the models."""
    display.table(["Model", "What it is", "What it answers"], [(s.name, s.title, s.question) for s in MODELS.values()])


def describe(model: str, /) -> None:
    """Show a model's columns, options, priors, variables and examples."""
    spec = lookup(model)
    display.say(f"{spec.name}: {spec.title}", "bold")
    display.say(f"{spec.question}\n{spec.citation}\nSamplers: {', '.join(spec.samplers)}.")
    display.table(
        ["Column", "Meaning", "Inferred from"],
        [(flag(r.name), r.help, ", ".join(r.guesses + r.fallbacks)) for r in spec.roles],
    )
    display.table(["Option", "Meaning"], [(flag(option.name), option_help(option)) for option in spec.options])
    presets = {name: spec.check_priors({"preset": name}) for name in spec.presets}
    default, *others = presets
    display.table(
        ["--prior", f"Default ({default})", *(f"preset={name}" for name in others), "Meaning"],
        [
            (p.name, *(str(values[p.name]).removesuffix(".0") for values in presets.values()), p.help)
            for p in spec.priors
        ],
    )
    display.table(["Variable", "Meaning"], spec.variables.items())
    display.table(["--example", "Data"], [(example.name, example.description) for example in spec.examples])
