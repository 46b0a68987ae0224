"""Peers, each in an environment of its own: their pins conflict with ours."""

import subprocess
import sys

from benchmarks.tables import ROOT

FORMAT_1 = "06142f2"


def peer(package):
    """The Python of an environment that has the package."""
    folder = ROOT / "build/peers" / package
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", package], check=True)
        (folder / "ready").touch()
    return folder / "bin/python"


def format_1_command():
    """The `edgetide` command that wrote format 1, installed from git history with the versions that it pinned."""
    folder = ROOT / "build/peers/format-1"
    if not (folder / "ready").exists():
        source = folder / "source"
        source.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", FORMAT_1])
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", "-c", source / "constraints.txt", source], check=True)
        (folder / "ready").touch()
    return folder / "bin/edgetide"
