"""Reads the deployment files, and runs what they say outside any container."""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
BIN = Path(sys.executable).parent


def manifests():
    files = yaml.safe_load((DEPLOY / "kubernetes/kustomization.yaml").read_text())["resources"]
    return [DEPLOY / "kubernetes" / name for name in files]


def image_environment():
    dockerfile = (DEPLOY / "image/Dockerfile").read_text().replace("\\\n", " ")
    dockerfile = dockerfile.replace("$PATH", os.defpath)
    return dict(
        pair.split("=") for line in re.findall(r"^ENV (.*)", dockerfile, re.M) for pair in line.split()
    )


@contextlib.contextmanager
def running(command, environment, log):
    """The process, with this environment's programs on its path and its output in the file `log`."""
    path = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    with log.open("w") as out:
        process = subprocess.Popen(
            command, env=os.environ | environment | path, stdout=out, stderr=out, start_new_session=True
        )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        print(log.read_text()[-4000:])
