"""Compiles the Cython core and the C kernels once, and links them for Python and for HDF5."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CORE, KERNELS = Path("dascodecs/core"), Path("dascodecs/kernels")
PLUGIN = Path("dascodecs/adapters/plugin")

# For `make sanitize` and `make fuzz`: the value of -fsanitize.
SANITIZERS = os.environ.get("DASCODECS_SANITIZE")
CHECKS = [f"-fsanitize={SANITIZERS}", "-fno-sanitize-recover=all", "-O1"] if SANITIZERS else []

native = Extension(
    "dascodecs.core.native",
    sources=[str(CORE / "native.pyx"), *sorted(map(str, KERNELS.glob("*.c")))],
    depends=sorted(map(str, Path("dascodecs").rglob("*.h"))),
    include_dirs=[str(CORE), str(KERNELS)],
    # No -march: each table of kernels enables its own instructions, and runs only where it can.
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
        # So that linking the plugin can drop everything that refers to Python.
        "-ffunction-sections",
        "-fdata-sections",
        *CHECKS,
    ],
    extra_link_args=CHECKS,
)

plugin = Extension(
    "dascodecs.adapters.plugin.libh5dascodecs",
    sources=[str(PLUGIN / "plugin.c")],
    depends=[*native.depends, str(PLUGIN / "exports.map")],
    include_dirs=native.include_dirs,
    libraries=["m", "dl"],
    extra_compile_args=CHECKS,
    extra_link_args=(
        ["-Wl,-dead_strip", "-Wl,-exported_symbol,_H5PL*"]
        if sys.platform == "darwin"
        else [
            "-Wl,--gc-sections",
            f"-Wl,--version-script={PLUGIN / 'exports.map'}",
            # A sanitizer's runtime is loaded with the program.
            *(CHECKS or ["-Wl,--no-undefined,--strip-debug"]),
        ]
    ),
)


class BuildWithPlugin(build_ext):
    """Links the plugin from the objects of the extension module, which take a minute to make."""

    def get_ext_filename(self, fullname):
        # HDF5 looks for lib*.so, and the library suits any Python or none.
        path = Path(super().get_ext_filename(fullname))
        name = plugin.name.rpartition(".")[2]
        return str(path.with_name(f"{name}.so") if fullname.endswith(name) else path)

    def build_extensions(self):
        module, library = self.extensions
        objects = self.compiler.object_filenames(module.sources, output_dir=self.build_temp)
        self.force = self.force or not all(Path(name).exists() for name in objects)
        self.build_extension(module)
        library.extra_objects = objects
        library.depends = [*library.depends, self.get_ext_fullpath(module.name)]
        self.build_extension(library)


if __name__ == "__main__":
    setup(
        cmdclass={"build_ext": BuildWithPlugin},
        ext_modules=cythonize(
            [native, plugin],
            build_dir="build/cython",
            compiler_directives={
                "language_level": 3,
                "boundscheck": False,
                "wraparound": False,
                "cdivision": True,
                "auto_pickle": False,
            },
        ),
    )
