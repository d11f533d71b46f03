import io
import sys
from types import SimpleNamespace

import pytest

from resampler import _progress
from resampler._progress import progress_bar


class Terminal(io.StringIO):
    def isatty(self):
        return True


def run(progress, total=1000):
    with progress_bar(progress, total, "fitting") as advance:
        for _ in range(total):
            advance(1)


@pytest.mark.parametrize("progress", [None, False])
def test_off_is_silent(progress, capsys):
    run(progress)
    assert capsys.readouterr() == ("", "")


def test_a_function_gets_the_running_count():
    calls = []
    run(lambda *call: calls.append(call), total=3)
    assert calls == [(1, 3), (2, 3), (3, 3)]


@pytest.mark.parametrize("total", [0, 1000])
def test_a_pipe_gets_one_plain_line(total, capsys):
    run(True, total)
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), err.count("\r")) == ("", 1, 0)
    assert "100%" in err


def test_a_terminal_is_redrawn_ten_times_a_second(monkeypatch):
    ticks = iter(range(10**6))
    clock = SimpleNamespace(monotonic=lambda: next(ticks) / 1000)
    monkeypatch.setattr(_progress, "time", clock)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    run(True)
    _, first, *middle, last = terminal.getvalue().split("\r")
    assert first.startswith(f"fitting [{'-' * 30}]   0%")
    assert 9 <= len(middle) <= 11
    assert last.startswith(f"fitting [{'#' * 30}] 100%")
    assert last.endswith("\n")


def test_a_notebook_is_redrawn_on_stdout(monkeypatch, capsys):
    ipython = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    run(True)
    out, err = capsys.readouterr()
    assert out.count("\r") >= 2
    assert err == ""


def test_an_interrupted_bar_says_how_far_it_came(capsys):
    def interrupted():
        with progress_bar(True, 4) as advance:
            advance(1)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert " 25%" in capsys.readouterr().err


@pytest.mark.parametrize("progress", ["yes", 1, 0, []])
def test_anything_else_is_refused(progress):
    with pytest.raises(ValueError, match=r"progress is .*True, False, None"):
        run(progress)
