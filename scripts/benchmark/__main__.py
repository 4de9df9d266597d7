"""The benchmark. docs/benchmarks.md gives the method.

    python -m scripts.benchmark DATA OUT [PART...] [--release CHECKOUT]

A part is `commands` or a name in `cases.CASES`. Each runs in a new process and leaves a JSON file in OUT, unless
that is there already. The tables are made from all the files in OUT.
"""

import argparse
import json
import warnings
from multiprocessing import get_context
from pathlib import Path

import zoo
from scripts.benchmark import commands, rates
from scripts.benchmark.cases import CASES
from scripts.benchmark.tables import tables

PARTS = ["commands", *CASES]


def measure(part: str, data: Path, file: Path, release: Path | None) -> None:
    warnings.simplefilter("ignore", zoo.DataWarning)
    file.write_text(json.dumps(commands.run(data, release) if part == "commands" else rates.run(CASES[part], data)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--release", type=Path, help="A checkout of an earlier release, whose commands are timed too.")
    given, failed = parser.parse_args(), []
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    given.out.mkdir(parents=True, exist_ok=True)
    for part in given.parts or PARTS:
        if not (file := given.out / f"{part}.json").exists():
            process = get_context("fork").Process(target=measure, args=(part, given.data, file, given.release))
            process.start()
            process.join()
            failed += [part] * bool(process.exitcode)
    print(*tables({file.stem: json.loads(file.read_text()) for file in given.out.glob("*.json")}), sep="\n\n")
    raise SystemExit(f"These parts failed: {', '.join(failed)}" if failed else 0)
