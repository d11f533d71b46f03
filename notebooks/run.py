"""Execute the notebooks, and fail on any error or warning. They are left unchanged."""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def execute(path):
    notebook = nbformat.read(path, as_version=4)
    if any(cell.get("outputs") for cell in notebook.cells):
        sys.exit(f"{path.name} is stored with outputs; clear them")
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, timeout=300)
        if os.name == "posix":  # talk to the kernel without opening a port
            client.config.KernelManager.transport = "ipc"
            client.config.KernelManager.ip = os.path.join(folder, "kernel")
        client.execute(cwd=folder)
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr" and "Warning" in output.text:
                sys.exit(f"{path.name} gave a warning:\n{output.text}")
    return notebook


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="default: all")
    parser.add_argument("--output", type=Path, help="a folder for executed copies")
    args = parser.parse_args()
    for path in args.notebooks or sorted(Path(__file__).parent.glob("*.ipynb")):
        start = time.perf_counter()
        notebook = execute(path)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
        if args.output:
            args.output.mkdir(parents=True, exist_ok=True)
            nbformat.write(notebook, args.output / path.name)


if __name__ == "__main__":
    main()
