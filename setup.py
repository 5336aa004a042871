"""Builds the C kernels. Without a compiler the install goes on, and their NumPy twins run."""

import runpy
from pathlib import Path

from setuptools import Extension, setup

KERNELS = Path("onsetwatch/kernels")

setup(
    ext_modules=[
        Extension(
            "onsetwatch.kernels._native",
            sources=sorted(map(str, KERNELS.glob("*.c"))),
            depends=sorted(map(str, KERNELS.glob("*.h"))),
            extra_compile_args=runpy.run_path("onsetwatch/releases/compiling.py")["FLAGS"],
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
