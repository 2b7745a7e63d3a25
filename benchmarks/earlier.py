"""An earlier version of Pendula to compare with, run with this environment's libraries."""

import compileall
import io
import os
import subprocess
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


def earlier_checkout(scratch: Path) -> Path | None:
    """The checkout or commit that PENDULA_EARLIER names, or else the last release. A commit is unpacked in `scratch`.

    Without one, this says why and returns None.
    """
    given = os.environ.get("PENDULA_EARLIER")
    if given and (Path(given) / "src" / "pendula").is_dir():
        return Path(given).resolve()
    releases = [path.parent.name for path in (ROOT / "tests" / "released").glob("*/model.toml")]
    try:
        commit = _git("rev-list", "--no-walk", *([given] if given else releases), "--").split()[0].decode()
        zipfile.ZipFile(io.BytesIO(_git("archive", "--format=zip", commit))).extractall(scratch / "earlier")
    except (OSError, subprocess.CalledProcessError):
        print(f"\nGit did not find {given or 'the last release'}. Set PENDULA_EARLIER to a checkout or a commit.")
        return None
    return scratch / "earlier"


def environment_for(checkout: Path, cache: Path) -> dict[str, str]:
    """In which `python -m pendula` runs that version, with its bytecode in place as after an install."""
    compileall.compile_dir(checkout / "src", quiet=1)
    return os.environ | {"PYTHONPATH": str(checkout / "src"), "PENDULA_CACHE": str(cache)}


def _git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True).stdout
