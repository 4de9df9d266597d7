"""MkDocs hooks that add the README, the data's terms and the notebooks to the site, and typeset its equations.

Links are written for the repository, and are turned here into those of the site.
"""

import json
import posixpath
import re
from html import escape, unescape
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
# A path in the repository -> its path in the site
ADDED = {
    "README.md": "index.md",
    "data/README.md": "data/index.md",
    "notebooks": "notebooks/index.md",
    "LICENSE": "LICENSE.txt",
    "CITATION.cff": "CITATION.cff",
} | {f"notebooks/{path.name}": f"notebooks/{path.stem}.md" for path in NOTEBOOKS}
SOURCES = {place: source for source, place in ADDED.items()}


def _output(output: dict[str, Any]) -> str:
    data = {kind: "".join(value) for kind, value in output.get("data", {}).items()}
    if "image/png" in data:
        return f'<p><img alt="The plot that this code draws" src="data:image/png;base64,{data["image/png"]}"></p>'
    if "text/html" in data:
        return f"<div>{data['text/html']}</div>"
    return f"<pre>{escape(data.get('text/plain') or ''.join(output.get('text', '')))}</pre>"


def _notebook(path: Path) -> str:
    parts = []
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        parts += map(_output, cell.get("outputs", ()))
    return "\n\n".join(parts)


def _content(path: Path) -> str:
    if path.is_dir():
        titles = {notebook.name: _notebook(notebook).partition("\n")[0].lstrip("# ") for notebook in NOTEBOOKS}
        return "# Notebooks\n\n" + "".join(f"- [{title}]({name})\n" for name, title in titles.items())
    return _notebook(path) if path.suffix == ".ipynb" else path.read_text(encoding="utf-8")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for source, place in ADDED.items():
        files.append(File.generated(config, place, content=_content(ROOT / source)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    place = page.file.src_uri
    source = SOURCES.get(place, f"docs/{place}")
    folder = source if (ROOT / source).is_dir() else posixpath.dirname(source)

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(folder, link[0]))
        return posixpath.relpath(ADDED.get(target, target.removeprefix("docs/")), posixpath.dirname(place) or ".")

    return re.sub(r"(?<=\]\()(?!https?:)[^)#]+", moved, markdown)


def on_page_content(html: str, **_: Any) -> str:
    """Turn each equation into MathML, which a browser typesets with no script from another server."""

    def typeset(equation: re.Match[str]) -> str:
        return convert(unescape(equation["latex"]), display="block" if equation["tag"] == "div" else "inline")

    marked = r'<(?P<tag>span|div) class="arithmatex">\\[(\[](?P<latex>.*?)\\[)\]]</(?P=tag)>'
    return re.sub(marked, typeset, html, flags=re.DOTALL)
