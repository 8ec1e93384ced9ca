"""Files as earlier releases had them, from the history of the repository."""

import io
import shutil
import subprocess
import tarfile

from tests.support.data import ROOT, needs

RELEASES = {"0.1.0": "dfa8bbe", "0.2.0": "3702cae"}


def checked_out(release, folder, path):
    command = ["git", "-C", ROOT, "archive", RELEASES[release], path]
    done = shutil.which("git") and subprocess.run(command, capture_output=True)
    needs(f"the git history, for release {release}", done and done.returncode == 0)
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder / path
