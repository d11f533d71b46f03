"""Build every .pyx file in the package as one extension module.

The C files <name>_*.c beside <name>.pyx are linked into it.

Switches, set in the environment of the build:

RESAMPLER_NO_OPENMP=1   a serial build
RESAMPLER_SANITIZE=1    bounds checks, AddressSanitizer and UBSan
"""

import os
from pathlib import Path

from Cython.Build import cythonize
from extension_helpers import add_openmp_flags_if_available
from setuptools import Extension, setup

SERIAL = os.environ.get("RESAMPLER_NO_OPENMP") == "1"
SANITIZE = os.environ.get("RESAMPLER_SANITIZE") == "1"
# Objects built under one set of switches must not be reused under another.
BUILD = f"build/{'serial' if SERIAL else 'openmp'}{'-sanitize' if SANITIZE else ''}"


def shared_flags() -> tuple[list[str], list[str]]:
    probe = Extension("probe", [])
    if not SERIAL:
        add_openmp_flags_if_available(probe)
    checks = ["-fsanitize=address,undefined", "-fno-sanitize-recover=undefined"]
    compiling = ["-O1", "-g", *checks] if SANITIZE else ["-O3", "-g0"]
    return (
        [*probe.extra_compile_args, *compiling, "-fno-math-errno"],
        [*probe.extra_link_args, *(checks if SANITIZE else [])],
    )


def extensions() -> list[Extension]:
    compiling, linking = shared_flags()
    package = Path("resampler")
    return [
        Extension(
            ".".join(source.with_suffix("").parts),
            [
                path.as_posix()
                for path in (source, *sorted(source.parent.glob(f"{source.stem}_*.c")))
            ],
            include_dirs=[package.as_posix()],
            depends=[
                header.as_posix()
                for folder in (package / "_simd", source.parent)
                for header in sorted(folder.glob("*.h"))
            ],
            extra_compile_args=compiling,
            extra_link_args=linking,
        )
        for source in sorted(package.rglob("*.pyx"))
    ]


setup(
    ext_modules=cythonize(
        extensions(),
        build_dir=f"{BUILD}/c",
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "initializedcheck": SANITIZE,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build": {"build_base": BUILD}, "build_ext": {"parallel": 2}},
)
