"""Builds the compiled kernels where there is a compiler. The rest is in pyproject.toml."""

import sys
import warnings
from contextlib import suppress

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# No flag names a processor, so a wheel runs on any. Fused multiply-adds would round differently.
FLAGS = [] if sys.platform == "win32" else ["-O3", "-g0", "-ffp-contract=off"]


class AlsoInPlace(build_ext):
    """Python that is started in the checkout imports the checkout, which should be as fast."""

    def run(self):
        super().run()
        with suppress(Exception):  # it may be read-only
            self.copy_extensions_to_source()


source = "tlse_sparse/_base/kernels/compiled.pyx"
extension = Extension("tlse_sparse._base.kernels.compiled", [source], extra_compile_args=FLAGS)
try:
    extensions = cythonize([extension], build_dir="build")
    extensions[0].optional = True
except Exception as error:  # as with no compiler, the kernels' twins will do
    warnings.warn(f"the kernels are not built, as Cython failed: {error!r}", stacklevel=1)
    extensions = []
setup(ext_modules=extensions, cmdclass={"build_ext": AlsoInPlace})
