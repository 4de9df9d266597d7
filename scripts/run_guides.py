"""Run the examples of the manual's pages, and store their real output and figures in those pages.

    python scripts/run_guides.py                     # the README and every guide
    python scripts/run_guides.py docs/guides/trial.md

Each page runs in an empty folder, with the files of `zoo examples`. Its `zoo` commands and its Python blocks run in
order. A `text` block that directly follows a block of either kind is replaced by what that block prints. An image in
`docs/figures/PAGE/` is replaced by the file of the same name that the page's commands wrote.
"""

import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "docs" / "surveillance.md", *sorted((ROOT / "docs" / "guides").glob("*.md"))]

EXAMPLE = re.compile(
    r"^(?P<block>```(?P<language>sh|python)\n(?P<code>.*?)^```\n)(?P<output>\n```text\n.*?^```\n)?",
    re.MULTILINE | re.DOTALL,
)
ZOO_COMMAND = re.compile(r"^(?:python -m )?zoo (.*)", re.MULTILINE)

# Longer sentences are wrapped, as a terminal would wrap them.
WIDTH = 110


def run(language: str, code: str, folder: Path) -> str:
    """Return what a block prints. Of a shell block, only the `zoo` commands are run."""
    if language == "python":
        command = [sys.executable, "-c", code]
    else:
        arguments = ZOO_COMMAND.findall(code.replace("\\\n", ""))
        command = ["sh", "-ec", "\n".join(f'"{sys.executable}" -m zoo {line}' for line in arguments)]

    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"This block failed:\n{code}\n{done.stderr}")
    return done.stdout


def wrapped(output: str) -> str:
    """Wrap the sentences, and leave the rows of tables, which are indented or have no spaces, as they are."""
    lines = []
    for line in output.splitlines():
        is_sentence = " " in line and not line.startswith(" ") and "   " not in line
        lines.append(textwrap.fill(line, WIDTH, break_on_hyphens=False) if is_sentence else line.rstrip())
    return "\n".join(lines).strip("\n")


def renew(page: Path, folder: Path) -> None:
    """Run one page in a folder, and store its output and figures."""

    def with_output(example: re.Match[str]) -> str:
        output = run(example["language"], example["code"], folder)
        if not example["output"]:
            return example["block"]
        return f"{example['block']}\n```text\n{wrapped(output)}\n```\n"

    run("sh", "zoo examples", folder)
    text = EXAMPLE.sub(with_output, page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8")

    for link in re.findall(rf"\]\(([^)]*figures/{page.stem}/[^)]*)\)", text):
        image = page.parent / link
        [drawn] = folder.rglob(image.name)
        image.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(drawn, image)


if __name__ == "__main__":
    for page in [Path(name) for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder:
            renew(page, Path(folder))
        print(f"Renewed {page.name}")
