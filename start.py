"""Runs Pendula from this folder, on any system. The first time, it installs what is needed into .venv.

    py start.py demo         on Windows
    python3 start.py demo    on macOS and Linux

Any command of Pendula may follow, or `test` for the tests.
"""

# An old Python must get as far as the message about its version, so this file keeps to old syntax.
import os
import platform
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
EXTRAS = {"app": "app", "test": "dev"}


def refusal(version: tuple, system: str, machine: str, bits: int) -> str:
    """Why the libraries in requirements.lock have no wheels for this Python, if that is known."""
    newest = (3, 13) if (system, machine) == ("darwin", "x86_64") else (3, 14)
    if bits < 64 or (system == "win32" and machine == "arm64"):
        return "Pendula needs the 64-bit Python for Intel and AMD processors (x64). Install that from python.org."
    if (3, 11) <= version <= newest:
        return ""
    command = "py -3.13" if system == "win32" else "python3.13"
    return (
        f"Pendula needs Python 3.11 to 3.{newest[1]} here, and this is {version[0]}.{version[1]}. "
        f"Install Python 3.13 from python.org, and run: {command} start.py demo"
    )


def install(extra: str) -> None:
    """Unless that was done since the requirements changed. The Makefile goes by the same marks."""
    mark = VENV / f"has-{extra or 'base'}"
    changed = max((ROOT / name).stat().st_mtime for name in ("pyproject.toml", "requirements.lock"))
    if PYTHON.exists() and mark.exists() and mark.stat().st_mtime >= changed:
        return
    if not PYTHON.exists():
        # Windows on ARM names its processor to an emulated Python too, so the interpreter is asked there.
        machine = "arm64" if "(ARM64)" in sys.version else "x86_64" if os.name == "nt" else platform.machine()
        reason = refusal(sys.version_info[:2], sys.platform, machine, sys.maxsize.bit_length() + 1)
        if reason:
            sys.exit(reason)
        if subprocess.call([sys.executable, "-m", "venv", "--clear", str(VENV)]):
            sys.exit(f"Python could not make {VENV}; its reason is above. Remove that folder before you try again.")
    print(f"Installing into {VENV}. This takes a few minutes, once.", file=sys.stderr, flush=True)
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--constraint", "requirements.lock", "--editable"]
    if subprocess.call([*pip, f".[{extra}]" if extra else "."], cwd=ROOT):
        sys.exit(f"The installation failed; pip's reason is above. See {ROOT / 'docs' / 'install.md'}.")
    mark.touch()


def main(arguments: list) -> None:
    name = arguments[0] if arguments else ""
    install(EXTRAS.get(name, ""))
    if name == "test":
        os.chdir(ROOT)
        os.environ.setdefault("PYTHONUTF8", "1")  # the tests write their own files in the default encoding
        command = [str(PYTHON), "-m", "pytest", "--numprocesses", "2", "--dist", "loadfile", *arguments[1:]]
    else:
        command = [str(PYTHON), "-P", "-m", "pendula", *arguments]
    # On Windows, Python 3.11 misreads the installed link to src/ if the path is not ASCII.
    os.environ["PYTHONPATH"] = str(ROOT / "src")
    if os.name != "nt":
        os.execv(command[0], command)
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl+C reaches the command too, which tidies up and ends
    sys.exit(subprocess.call(command))


if __name__ == "__main__":
    main(sys.argv[1:])
