"""What tests need from the machine: programs, ports and patience."""

import os
import random
import shutil
import socket
import time

import pytest


def missing(reason):
    """Skip the test. CI installs everything, so there a skip would hide a broken set-up."""
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(f"{reason}; CI may not skip this test", pytrace=False)
    pytest.skip(reason)


def require_tool(name):
    """The path of a program that the test cannot do without."""
    return shutil.which(name) or missing(f"`{name}` is not installed")


def port_is_free(port):
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def free_port():
    """A loopback port below the ephemeral range, so that no client takes it while its server restarts."""
    while not port_is_free(port := random.SystemRandom().randrange(10_000, 32_000)):
        pass
    return port


def eventually(condition, seconds=60, what=None):
    """Wait for `condition()` to return something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what or condition.__name__}")
        time.sleep(0.1)
    return result
