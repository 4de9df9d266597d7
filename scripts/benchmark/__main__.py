"""The benchmark. docs/benchmarks.md gives the method.

    python -m scripts.benchmark DATA OUT [PART...] [--release CHECKOUT]

Each part runs in a new process and leaves a JSON file in OUT. A part whose file is there already is skipped. The tables
are made from all the files in OUT. With no PART it runs `rates`, `growth` and `commands`.
"""

import argparse
import json
import math
import time
import warnings
from multiprocessing import get_context
from pathlib import Path

import zoo
from scripts.benchmark import commands, glmm, rates, sweep
from scripts.benchmark.cases import CASES, LARGE, TENFOLD
from scripts.benchmark.tables import tables

GROUPS = {
    "rates": [name for name in CASES if name not in LARGE],
    "large": list(LARGE),
    "commands": ["examples", "states"],
} | {name: list(parts) for name, parts in glmm.GROUPS.items()}
PARTS = [*CASES, "growth", *commands.PARTS, *glmm.PARTS]
DEFAULT_PARTS = ["rates", "growth", "commands"]


def measure(part: str, arguments: argparse.Namespace, file: Path) -> None:
    """Run one part, and write its results to a JSON file."""
    warnings.simplefilter("ignore", zoo.DataWarning)
    if part in CASES:
        results = rates.run(CASES[part], arguments.data, arguments.patience)
    elif part in glmm.PARTS:
        results = glmm.run(part, arguments.data, arguments.patience)
    elif part == "growth":
        results = {case.model: sweep.growth(case, arguments.data) for case in TENFOLD.values()}
    else:
        release = None
        if arguments.release:
            release = commands.Release(arguments.release.absolute(), arguments.stop_ratio, arguments.stop_seconds)
        results = commands.run(part, arguments.data, release)
    file.write_text(json.dumps(results))


def parse_arguments() -> argparse.Namespace:
    """Read the command line, and replace each group by its parts."""
    groups = "\n".join(f"{name}: {' '.join(parts)}" for name, parts in GROUPS.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"A PART may be a group.\n{groups}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--patience", type=float, default=1.0, help="Multiplies the time limits of `paper` and peers.")
    parser.add_argument("--release", type=Path, help="A checkout of an earlier release, whose commands are timed too.")
    parser.add_argument(
        "--stop-ratio", type=float, default=math.inf, help="Stop the release's large fits at this multiple of our time."
    )
    parser.add_argument(
        "--stop-seconds", type=float, default=math.inf, help="Stop the release's large fits after this many seconds."
    )
    arguments = parser.parse_args()

    names = arguments.parts or DEFAULT_PARTS
    arguments.parts = [part for name in names for part in GROUPS.get(name, [name])]
    unknown = set(arguments.parts) - set(PARTS)
    if unknown:
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    arguments.out.mkdir(parents=True, exist_ok=True)

    failed = []
    for part in arguments.parts:
        file = arguments.out / f"{part}.json"
        if file.exists():
            continue
        process = get_context("fork").Process(target=measure, args=(part, arguments, file))
        began = time.perf_counter()
        process.start()
        process.join()
        print(f"{part} took {time.perf_counter() - began:.0f} s.", flush=True)
        if process.exitcode:
            failed.append(part)

    results = {file.stem: json.loads(file.read_text()) for file in arguments.out.glob("*.json")}
    print(*tables(results), sep="\n\n")
    if failed:
        raise SystemExit(f"These parts failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
