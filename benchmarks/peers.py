"""Peers, each in an environment of its own: their pins conflict with ours."""

import subprocess
import sys

from benchmarks.tables import ROOT


def peer(package):
    """The Python of an environment that has the package."""
    folder = ROOT / "build/peers" / package
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", package], check=True)
        (folder / "ready").touch()
    return folder / "bin/python"
