"""An earlier version of Pendula to compare with, run with this environment's libraries."""

import io
import os
import subprocess
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


def earlier_source(scratch: Path) -> Path | None:
    """The `src` of the checkout or commit that PENDULA_EARLIER names, or else of the last release.

    A commit is unpacked into `scratch`. Without one, this says why and returns None.
    """
    given = os.environ.get("PENDULA_EARLIER")
    if given and (Path(given) / "src" / "pendula").is_dir():
        return Path(given).resolve() / "src"
    releases = [path.parent.name for path in (ROOT / "tests" / "released").glob("*/*.json")]
    try:
        commit = _git("rev-list", "--no-walk", *([given] if given else releases), "--").split()[0].decode()
        zipfile.ZipFile(io.BytesIO(_git("archive", "--format=zip", commit, "src"))).extractall(scratch)
    except (OSError, subprocess.CalledProcessError):
        print(
            f"\nSkipped: Git did not find {given or 'the last release'}. Set PENDULA_EARLIER to a checkout or a commit."
        )
        return None
    return scratch / "src"


def _git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True).stdout
