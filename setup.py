"""Builds the Cython core and the C kernels into one extension module."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CORE, KERNELS = Path("dascodecs/core"), Path("dascodecs/kernels")

native = Extension(
    "dascodecs.core.native",
    sources=[str(CORE / "native.pyx"), *sorted(map(str, KERNELS.glob("*.c")))],
    depends=sorted(map(str, Path("dascodecs").rglob("*.h"))),
    include_dirs=[str(CORE), str(KERNELS)],
    # No -march: avx2.c enables its own instructions, and runs only where the CPU has them.
    # Fused multiply-adds would round differently from one CPU to the next.
    extra_compile_args=[
        "-O3",
        "-g1",
        "-Wno-sign-compare",
        "-ffp-contract=off",
        "-fno-math-errno",
        "-fno-strict-aliasing",
        "-fwrapv",
        "-fvisibility=hidden",
    ],
)

setup(
    ext_modules=cythonize(
        [native],
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    )
)
