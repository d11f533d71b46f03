"""Execute the notebooks. Fail on an error, a warning, or outputs that are not stored.

The manual shows the stored outputs, so after a change run this with --refresh, and
check the text against the new figures.
"""

import argparse
import base64
import io
import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

# Fewer dots than matplotlib's 100 per inch keep the stored figures small.
KERNEL_ARGUMENTS = ["--InlineBackend.rc=figure.dpi=72"]


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def output_kinds(notebook):
    """What each cell shows. The digits and pixels may differ between machines."""
    return [[out.output_type for out in cell.outputs] for cell in code_cells(notebook)]


def execute(path):
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook,
        timeout=300,
        record_timing=False,
        coalesce_streams=True,
        extra_arguments=KERNEL_ARGUMENTS,
    )
    # Any other backend would keep the figures out of the outputs.
    environment = os.environ | {
        "MPLBACKEND": "module://matplotlib_inline.backend_inline"
    }
    with tempfile.TemporaryDirectory() as folder:
        if os.name == "posix":  # talk to the kernel without opening a port
            client.config.KernelManager.transport = "ipc"
            client.config.KernelManager.ip = os.path.join(folder, "kernel")
        client.execute(cwd=folder, env=environment)
    for cell in code_cells(notebook):
        for output in cell.outputs:
            if output.get("name") == "stderr":
                sys.exit(f"{path.name} gave a warning:\n{output.text}")
    return notebook


def with_palette(png):
    """The same picture in 256 colours, which takes about a third of the space."""
    image = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    palette = image.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1)
    file = io.BytesIO()
    palette.save(file, "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def store(notebook, path):
    for cell in code_cells(notebook):
        for output in cell.outputs:
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = with_palette(output.data["image/png"])
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "python"}
    nbformat.write(notebook, path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="default: all")
    parser.add_argument("--refresh", action="store_true", help="store the new outputs")
    parser.add_argument("--output", type=Path, help="a folder for executed copies")
    args = parser.parse_args()
    for path in args.notebooks or sorted(Path(__file__).parent.glob("*.ipynb")):
        start = time.perf_counter()
        notebook = execute(path)
        if args.output:
            args.output.mkdir(parents=True, exist_ok=True)
            nbformat.write(notebook, args.output / path.name)
        if args.refresh:
            store(notebook, path)
        elif output_kinds(nbformat.read(path, as_version=4)) != output_kinds(notebook):
            sys.exit(f"{path.name} is not stored with its outputs; use --refresh")
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
