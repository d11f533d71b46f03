"""The frame that all commands share."""

import re
import subprocess
import sys

import pytest

import resampler
from resampler._cli import COMMANDS, _build_parser, main


def test_version_through_python_m():
    command = [sys.executable, "-m", "resampler", "--version"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout == f"resampler {resampler.__version__}\n"


def test_no_command_lists_them(capsys):
    assert main([]) == 2
    listed = capsys.readouterr().err
    assert all(name in listed for name in COMMANDS)


@pytest.mark.parametrize("name", COMMANDS)
def test_help(name, capsys):
    assert main([name, "--help"]) == 0
    assert f"usage: resampler {name}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (ValueError("two\nlines"), 1, "two lines"),
        (MemoryError(), 1, "MemoryError"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_error_is_one_line(monkeypatch, capsys, error, status, line):
    def fail(args):
        raise error

    monkeypatch.setattr("resampler._cli.grid.run", fail)
    assert main(["grid", "in", "-o", "out"]) == status
    assert capsys.readouterr().err == f"resampler: error: {line}\n"


def test_the_help_of_grid_opens_with_examples_that_parse(capsys):
    assert main(["grid", "--help"]) == 0
    opening, _, rest = capsys.readouterr().out.partition("Every option follows.")
    examples = [
        x.split()[1:] for x in opening.splitlines() if x.startswith("  resampler")
    ]
    assert len(examples) == 3
    for words in examples:
        assert _build_parser(["grid"]).parse_args(words).output.endswith(".fits")
    for flag in re.findall(r"^  (--\S+)", opening, re.MULTILINE):
        assert f"  {flag}" in rest
