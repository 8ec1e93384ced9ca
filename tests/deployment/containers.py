"""Build the image, and run compose projects that are removed afterwards."""

import os
import platform
import secrets
import shutil
import ssl
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.data import ROOT, needs

OFFICIAL_BASE, OWN_BASE, IMAGE = "python:3.12-slim", "gossipopt-test-base", "gossipopt-test"


def docker(*arguments, **options):
    return _output(["docker", *arguments], **options)


def _output(command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done.stdout.strip()


def _works(*command):
    return shutil.which(command[0]) and subprocess.run(command, capture_output=True).returncode == 0


def compose_command():
    needs("a Docker engine", _works("docker", "info"))
    found = [c for c in (["docker", "compose"], ["docker-compose"]) if _works(*c, "version")]
    needs("Docker Compose", found)
    return found[0]


def base_image():
    """The official image if the engine has it, or else one made here: no test pulls an image."""
    for name in (OFFICIAL_BASE, OWN_BASE):
        if _works("docker", "image", "inspect", name):
            return name
    needs(
        f"the image {OFFICIAL_BASE}, or debootstrap and root", shutil.which("debootstrap") and not os.getuid()
    )
    release = platform.freedesktop_os_release().get("VERSION_CODENAME", "stable")
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder) / "root"
        _output(["debootstrap", "--variant=minbase", "--include=python3-venv", release, root])
        # pip in the image must find and trust what pip on this machine does.
        shutil.copy(os.environ.get("PIP_CERT") or ssl.get_default_verify_paths().cafile, root / "trusted.pem")
        settings = {"PIP_CERT": "/trusted.pem", "PIP_INDEX_URL": os.environ.get("PIP_INDEX_URL")}
        changes = [f"--change=ENV {name}={value}" for name, value in settings.items() if value]
        _output(["tar", "-C", root, "--exclude=./var/cache/apt", "-cf", f"{folder}/root.tar", "."])
        docker("import", *changes, f"{folder}/root.tar", OWN_BASE)
    return OWN_BASE


class Project:
    def __init__(self, file, base):
        self.name = f"gossipopt-test-{secrets.token_hex(4)}"
        self._command = [*compose_command(), "--file", str(file), "--project-name", self.name]
        self._environment = os.environ | {"GOSSIPOPT_IMAGE": IMAGE, "GOSSIPOPT_BASE": base}

    def __call__(self, *arguments):
        return _output([*self._command, *arguments], env=self._environment, cwd=ROOT)

    def container(self, service):
        labels = {"project": self.name, "service": service}
        filters = [f"--filter=label=com.docker.compose.{key}={value}" for key, value in labels.items()]
        return docker("ps", "--all", "--quiet", *filters)

    def inspect(self, service, field):
        return docker("inspect", "--format", "{{" + field + "}}", self.container(service))


@contextmanager
def brought_up(file, base):
    project = Project(file, base)
    try:
        project("up", "--detach", "--build")
        yield project
    except BaseException:
        print(project("logs", "--tail", "30"))
        raise
    finally:
        project("down", "--volumes", "--timeout", "5")
