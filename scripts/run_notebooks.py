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
LARGEST_PICTURE = (720, 720)
COLOURS = 64


def execute(notebook: NotebookNode, scratch: Path) -> Path:
    """Run a notebook in a new folder under `scratch`, beside the bundled data, and return that folder."""
    (scratch / "data").symlink_to(ROOT / "data")
    folder = scratch / "notebooks"
    folder.mkdir()
    resources = {"metadata": {"path": folder}}
    NotebookClient(notebook, timeout=None, startup_timeout=600, record_timing=False, resources=resources).execute()
    return folder


def _wanted(output: NotebookNode) -> bool:
    """Leave out progress bars, and logs and warnings, which name local files. A fit shows its warnings itself."""
    if output.output_type == "stream":
        return output.name == "stdout"
    return output.output_type == "execute_result" or "image/png" in output.data


def _smaller(png: str) -> str:
    picture = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    picture.thumbnail(LARGEST_PICTURE)
    saved = io.BytesIO()
    picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(saved, "PNG", optimize=True)
    return base64.b64encode(saved.getvalue()).decode()


def tidy(notebook: NotebookNode) -> None:
    """Remove the metadata and the output that are not worth storing, and shrink the pictures."""
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if _wanted(output)]
            for output in cell.outputs:
                if "image/png" in output.get("data", {}):
                    output.data = {"image/png": _smaller(output.data["image/png"])}
                    output.metadata = {}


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
