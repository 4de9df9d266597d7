"""Run the notebooks, one at a time, and store them with their output.

python scripts/run_notebooks.py [NAME...]
"""

import argparse
import base64
import io
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode
from PIL import Image

ROOT = Path(__file__).parents[1]
LARGEST_PICTURE, COLOURS = (720, 720), 64


def execute(notebook: NotebookNode, scratch: Path) -> Path:
    """Run it beside the bundled data, in a new folder under `scratch` that takes what it writes. Returns that."""
    (scratch / "data").symlink_to(ROOT / "data")
    (folder := scratch / "notebooks").mkdir()
    resources = {"metadata": {"path": folder}}
    NotebookClient(notebook, timeout=None, startup_timeout=600, record_timing=False, resources=resources).execute()
    return folder


def _wanted(output: NotebookNode) -> bool:
    """Not progress bars, nor logs and warnings, which name this machine's files. A fit shows its warnings itself."""
    if output.output_type == "stream":
        return output.name == "stdout"
    return output.output_type == "execute_result" or "image/png" in output.data


def _smaller(png: str) -> str:
    picture, saved = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    picture.thumbnail(LARGEST_PICTURE)
    picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(saved, "PNG", optimize=True)
    return base64.b64encode(saved.getvalue()).decode()


def tidy(notebook: NotebookNode) -> None:
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if _wanted(output)]
            for output in cell.outputs:
                if "image/png" in output.get("data", {}):
                    output.data, output.metadata = {"image/png": _smaller(output.data["image/png"])}, {}


def main() -> None:
    paths = {path.stem: path for path in sorted((ROOT / "notebooks").glob("*.ipynb"))}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", choices=list(paths), help="By default, all.")
    for name in parser.parse_args().names or paths:
        notebook = nbformat.read(paths[name], as_version=4)
        with tempfile.TemporaryDirectory() as scratch:
            execute(notebook, Path(scratch))
        tidy(notebook)
        nbformat.write(notebook, paths[name])
        print(f"{name}: {paths[name].stat().st_size / 1000:.0f} kB", flush=True)


if __name__ == "__main__":
    main()
