"""Builds the Rust engine. Everything else about the package is in pyproject.toml."""

import os
import shutil
import sys

import puccinialin
from setuptools import setup
from setuptools.errors import PlatformError
from setuptools_rust import RustExtension, build_rust


class BuildEngine(build_rust):
    """Fetches Rust into the user's cache folder if there is no `cargo` on PATH."""

    def run(self) -> None:
        if sys.platform != "win32" and not shutil.which("cc"):
            raise PlatformError("Depthline's engine needs a C compiler as its linker: install gcc or clang")
        if not shutil.which("cargo"):
            try:
                os.environ.update(puccinialin.setup_rust())
            except Exception as error:  # it passes on the errors of its HTTP client and of rustup
                raise PlatformError(
                    f"Depthline's engine needs Rust. cargo is not on PATH, and fetching it failed: {error}"
                ) from None
        super().run()


setup(
    rust_extensions=[
        RustExtension(
            "depthline.processors._engine",
            "processors/engine/Cargo.toml",
            features=["python"],
            cargo_manifest_args=["--locked"],
            debug=False,  # an editable install would otherwise get a debug build
        )
    ],
    cmdclass={"build_rust": BuildEngine},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
