"""`zoo list`, `zoo describe` and `zoo examples`, which build no model."""

import os
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from zoo.cli import display
from zoo.cli.flags import option_help
from zoo.errors import InputError, counted
from zoo.models import MODELS, lookup
from zoo.models.spec import ModelSpec, flag


def list_models() -> None:
    """List the models."""
    rows = [(spec.name, spec.title, spec.question) for spec in MODELS.values()]
    display.table(["Model", "What it is", "What it answers"], rows)


def describe(model: str, /) -> None:
    """Show a model's columns, options, priors, variables and examples."""
    spec = lookup(model)
    display.say(f"{spec.name}: {spec.title}", "bold")
    display.say(f"{spec.question}\n{spec.citation}\nSamplers: {', '.join(spec.samplers)}.")

    roles = [(flag(role.name), role.help, ", ".join(role.guesses + role.fallbacks)) for role in spec.flagged_roles]
    display.table(["Flag", "The column that it names", "Names recognised without the flag"], roles)
    display.table(["Option", "Meaning"], [(flag(option.name), option_help(option)) for option in spec.options])
    _describe_priors(spec)
    display.table(["Variable", "Meaning"], spec.variables.items())
    display.table(["--example", "Data"], [(example.name, example.description) for example in spec.examples])


def _describe_priors(spec: ModelSpec) -> None:
    default, *others = spec.presets
    header = ["--prior", f"Default ({default})", *(f"preset={name}" for name in others), "Meaning"]
    presets = [spec.check_priors({"preset": name}) for name in spec.presets]

    rows = []
    for prior in spec.priors:
        values = [str(preset[prior.name]).removesuffix(".0") for preset in presets]
        rows.append((prior.name, *values, prior.help))
    display.table(header, rows)


def examples(*, out: Annotated[Path, Parameter(help="The folder to write. Default: data.")] = Path("data")) -> None:
    """Copy the example data that the manual uses into a folder."""
    from zoo.io.bundled import example_files
    from zoo.io.write import replacing, require_writable

    missing = {}
    n_present = 0
    for file in example_files():
        path = out / file.name
        content = file.read_bytes()
        if not os.path.lexists(path):
            missing[path] = content
        elif path.is_file() and path.read_bytes() == content:
            n_present += 1
        else:
            raise InputError(f"{path} already exists, and is not the bundled file. Move it, or choose another --out.")

    if missing:
        require_writable(out)
    for path, content in missing.items():
        with replacing(path) as temporary:
            temporary.write_bytes(content)

    sentences = [f"Wrote {counted(len(missing), 'file')} in {out}."]
    if n_present:
        sentences.append(f"It already had {counted(n_present, 'file')}.")
    sentences.append("README.md gives the sources of the data and their terms of use.")
    display.say(" ".join(sentences))
