"""A study's folder: study.json, and the CSV file and the page that are made from it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from gossipopt.errors import InputError, StorageError
from gossipopt.runs import claim_folder, write_csv
from gossipopt.storage.files import locked, write_atomically
from orchestrator.studies import comparison_page, reproduction_page
from orchestrator.studies.records import FORMAT, Study

PAGES = {"compare": comparison_page.write, "reproduce": reproduction_page.write}


@contextmanager
def claimed(out: Path | None, name: str, overwrite: bool) -> Iterator[Path]:
    """Hold a folder without earlier results. If it is made here and stays empty, it is removed again."""
    new = out is None or not out.exists()
    folder = claim_folder(out, name, overwrite)
    with locked(folder):
        try:
            yield folder
        finally:
            if new and not any(folder.iterdir()):
                folder.rmdir()


def save_study(study: Study, folder: Path) -> Path:
    """Write all three files; return the page."""
    write_atomically(folder / "study.json", json.dumps(study, allow_nan=False) + "\n")
    names = dict.fromkeys(name for run in study["runs"] for name in run)
    write_csv(folder / "study.csv", {name: [run.get(name) for run in study["runs"]] for name in names})
    return rebuild(folder)


def rebuild(folder: str | PathLike[str]) -> Path:
    """Write report.html again from study.json, and return its path."""
    stored = Path(folder) / "study.json"
    try:
        study = json.loads(stored.read_bytes())
        if study["format"] > FORMAT:
            raise StorageError(
                f"{stored} has format {study['format']}, but this release reads up to {FORMAT}"
            )
        return PAGES[study["kind"]](study, stored.with_name("report.html"))
    except OSError as error:
        raise InputError(f"{folder} is not a study's folder: {stored.name}: {error.strerror}") from error
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise StorageError(f"{stored} is damaged ({type(error).__name__}: {error})") from error
