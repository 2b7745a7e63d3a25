"""The manual's example of two variants, run as it is printed."""

import re
import runpy
import shlex
from contextlib import chdir, suppress
from pathlib import Path

import pandas as pd

from pendula.cli.main import main

DOCS = Path(__file__).parents[2] / "docs"
ADVANTAGE = 1.4
MODEL, COMMAND = re.search(
    r"```toml\n(# variants.toml.*?)```\s+```sh\n(.*?)```", (DOCS / "models.md").read_text("utf-8"), re.DOTALL
).groups()


def intervals_of_advantage(folder, seeds):
    with chdir(folder):
        Path("variants.toml").write_text(MODEL, "utf-8")
        runpy.run_path(str(DOCS / "wave_tables.py"))
        write_tables, found = runpy.run_path(str(DOCS / "variant_tables.py"))["write_tables"], []
        for seed in seeds:
            write_tables(seed)
            Path("variants/estimates.csv").unlink(missing_ok=True)
            with suppress(SystemExit):
                main([*shlex.split(COMMAND.replace("\\\n", " "))[1:], "--no-report"])
            found.append(tuple(pd.read_csv("variants/estimates.csv").iloc[1][["low", "high"]]))
        return found
