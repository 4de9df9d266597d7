"""`list`, `describe` and `examples`, which need no model."""

import os
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from zoo.cli import display
from zoo.cli.flags import option_help
from zoo.errors import InputError, counted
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


def examples(*, out: Annotated[Path, Parameter(help="The folder to write. Default: data.")] = Path("data")) -> None:
    """Copy the examples' data files, which the manual's commands read, into a folder."""
    from zoo.io.bundled import example_files
    from zoo.io.write import replacing, require_writable

    contents = {out / file.name: file.read_bytes() for file in example_files()}
    taken = [path for path in contents if os.path.lexists(path)]
    for path in taken:
        if not path.is_file() or path.read_bytes() != contents.pop(path):
            raise InputError(f"{path} already exists, and is not the bundled file. Move it, or choose another --out.")
    if contents:
        require_writable(out)
    for path, content in contents.items():
        with replacing(path) as temporary:
            temporary.write_bytes(content)
    there = f" {len(taken)} were there already." * bool(taken)
    display.say(f"Wrote {counted(len(contents), 'file')} in {out}.{there} README.md has the data's sources and terms.")
