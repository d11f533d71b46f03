"""The memory and the threads that a process is allowed."""

import os
import subprocess
import sys

import pytest

from resampler import _memory

GB = "1000000000\n"
V1 = "memory.limit_in_bytes"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Lays out made-up control groups, outside any Slurm job."""
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(_memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(_memory, "_GROUPS", tmp_path)

    def lay_out(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return lay_out


def assert_limit(gigabytes):
    _memory.check_fits(0.99e9 * gigabytes, "a map", "")
    with pytest.raises(MemoryError, match=f"can have {gigabytes} GB"):
        _memory.check_fits(1.01e9 * gigabytes, "a map", "")


@pytest.mark.parametrize(
    "files",
    [
        {"memory.max": GB},
        {"own": "0::/job\n", "job/memory.max": GB},
        {"own": "0::/a/b:c\n", "a/b:c/memory.max": GB, "a/memory.max": "2" + GB},
        {"own": "0::/job/step\n", "job/step/memory.max": "max", "job/memory.max": GB},
        {"own": "4:memory:/docker/unseen\n0::/\n", f"memory/{V1}": GB},
        {
            "own": "5:cpu:/other\n4:hugetlb,memory:/slurm/job/step\n",
            f"memory/slurm/job/step/{V1}": "9223372036854771712",
            f"memory/slurm/job/{V1}": GB,
            f"memory/other/{V1}": "1",
        },
    ],
)
def test_the_tightest_control_group_sets_the_limit(machine, files):
    machine(files)
    assert_limit(1)


@pytest.mark.parametrize(
    ("job", "gigabytes"),
    [
        ({"MEM_PER_NODE": "500"}, 0.524),
        ({"MEM_PER_CPU": "125", "CPUS_ON_NODE": "4"}, 0.524),
        ({"MEM_PER_NODE": "0"}, 1),
        ({"MEM_PER_NODE": "lots"}, 1),
    ],
)
def test_a_slurm_job_has_what_it_was_granted(machine, monkeypatch, job, gigabytes):
    machine({"memory.max": GB})
    for name, text in job.items():
        monkeypatch.setenv(f"SLURM_{name}", text)
    assert_limit(gigabytes)


@pytest.mark.parametrize(
    "setting", [{"OMP_PROC_BIND": "true"}, {"OMP_PLACES": "cores"}]
)
def test_binding_threads_does_not_reduce_them(setting):
    from resampler import build_info

    if not build_info()["openmp"] or not hasattr(os, "sched_getaffinity"):
        pytest.skip("needs OpenMP and CPU affinity")
    env = {k: v for k, v in os.environ.items() if not k.startswith("OMP_")} | setting
    code = (
        "import os; cores = len(os.sched_getaffinity(0));"
        "from resampler._threads import thread_count; print(cores, thread_count(None))"
    )
    cores, used = subprocess.check_output([sys.executable, "-c", code], env=env).split()
    assert used == cores
