"""Fetches Apache Kafka from Maven Central once, into the user's cache folder."""

import fcntl
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

VERSION = "4.1.1"
ARTIFACTS = [
    ("org.apache.kafka", "kafka_2.13", VERSION),
    ("org.apache.kafka", "kafka-tools", VERSION),
    ("org.slf4j", "slf4j-simple", "1.7.36"),
]
CACHE = (
    Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "isconna-stream" / f"kafka-{VERSION}"
)
# The second compiler pays off only in long runs, and doubles the cost of a start.
QUICK_START = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]


class Unavailable(Exception):
    """This machine lacks what it takes to run Kafka."""


def cached(name: str, build: Callable[[Path], None]) -> Path:
    """A folder that `build` fills once, however many processes ask at the same time."""
    folder = CACHE / name
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / f"{name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            draft = CACHE / f"{name}.draft"
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            build(draft)
            draft.rename(folder)
    return folder


def java(*options: str) -> list[str]:
    """The start of a command that runs one of Kafka's classes."""
    if not shutil.which("java"):
        raise Unavailable("Kafka needs Java 17 or later, and `java` is not installed")
    return ["java", *options, "-cp", str(cached("jars", _download) / "*")]


def _download(folder: Path) -> None:
    if not shutil.which("mvn"):
        raise Unavailable("Maven fetches Kafka, and `mvn` is not installed")
    print(f"Fetching Apache Kafka {VERSION} into {CACHE}", file=sys.stderr)
    coordinates = "<groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>"
    dependencies = "".join(f"<dependency>{coordinates.format(*each)}</dependency>" for each in ARTIFACTS)
    (folder / "pom.xml").write_text(
        f"<project><modelVersion>4.0.0</modelVersion>{coordinates.format('isconna', 'test-broker', 1)}"
        f"<packaging>pom</packaging><dependencies>{dependencies}</dependencies></project>"
    )
    command = [
        "mvn",
        "--batch-mode",
        "--quiet",
        "dependency:copy-dependencies",
        f"-DoutputDirectory={folder}",
    ]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"Maven could not fetch Kafka:\n{done.stdout}{done.stderr}")
