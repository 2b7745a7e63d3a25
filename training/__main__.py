"""`python -m training CORPUS OUT`: trains the forecaster, in about a quarter of an hour on one core."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import torch
import typer

from training.corpus import read_corpus
from training.recipe import DRAWS, joined, trained_draw
from training.trials import TRIALS


def main(
    corpus: Annotated[Path, typer.Argument(exists=True, help="A Parquet table set,kind,date,region,value of weeks.")],
    out: Annotated[Path, typer.Argument(dir_okay=False, help="The file of weights to write.")],
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same weights on the same machine.")] = 0,
    until: Annotated[datetime | None, typer.Option(formats=["%Y-%m-%d"], help="The last date to learn from.")] = None,
    without: Annotated[list[str] | None, typer.Option(help="Sets to leave out, as in '*-dengue'. Repeatable.")] = None,
    trials: Annotated[Path | None, typer.Option(help="Also write the forward trials' weights to this folder.")] = None,
    size: Annotated[float, typer.Option(min=0.02, help="Scales the data and the steps.")] = 1,
) -> None:
    """Train the forecaster's weights, for `pendula forecast --weights OUT`."""
    torch.set_num_threads(1)
    corpora = {trials / f"{name}.npz": read_corpus(corpus, *each) for name, each in TRIALS.items()} if trials else {}
    corpora[out] = read_corpus(corpus, until, without or ())
    for file in corpora:
        file.parent.mkdir(parents=True, exist_ok=True)
    print(f"Learning from synthetic epidemics and from {corpus}", flush=True)
    draws = [list(trained_draw(list(corpora.values()), seed, draw, size)) for draw in range(DRAWS)]
    for (file, rows), *parts in zip(corpora.items(), *draws, strict=True):
        joined(parts).save(file)
        print(f"Wrote {file}, from {rows['set'].nunique()} sets up to {rows['date'].max():%Y-%m-%d}")


if __name__ == "__main__":
    typer.run(main)
