"""What every result other than a simulation offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pendula.io.folders import save_results
from pendula.io.output import Content
from pendula.texts import as_html


class Result(ABC):
    """Prints as plain sentences, and saves as the files that its command writes."""

    @abstractmethod
    def findings(self) -> list[str]:
        """The result in a few plain sentences, warnings included."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """Its keys in `summary.json`."""

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """Its data frames by file name, such as `fit.csv`."""

    def files(self) -> Mapping[str, Content]:
        return self.tables()

    def save(self, folder: str | PathLike[str]) -> None:
        """Write its files and `summary.json` into `folder`."""
        save_results(Path(folder), self.files(), self.summary())

    def __str__(self) -> str:
        return "\n".join(self.findings())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"

    def _repr_html_(self) -> str:
        return as_html(type(self).__name__, self.findings())
