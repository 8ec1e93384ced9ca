"""Plugins that child processes find by their entry points, as if they were installed."""

import os
import tomllib


def installed(folder, code, entry_points):
    """The environment of a process that has a plugin: its `code`, and the metadata that an install writes."""
    metadata = folder / "plugin-0.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text("Name: plugin\nVersion: 0\n")
    lines = [
        line
        for group, entries in entry_points.items()
        for line in (f"[{group}]", *(f"{name} = {target}" for name, target in entries.items()))
    ]
    (metadata / "entry_points.txt").write_text("\n".join(lines))
    places = str(code), str(folder), os.environ.get("PYTHONPATH")
    return {"PYTHONPATH": os.pathsep.join(filter(None, places))}


def installed_project(folder, project):
    tables = tomllib.loads((project / "pyproject.toml").read_text())
    return installed(folder, project, tables["project"]["entry-points"])
