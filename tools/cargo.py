"""Runs cargo from the toolchain that the build fetches, on a machine that has none of its own."""

import os
import sys

import puccinialin

if __name__ == "__main__":
    os.execvpe("cargo", ["cargo", *sys.argv[1:]], os.environ | puccinialin.setup_rust())
