"""Age groups from tables."""

from typing import Any

import pandas as pd

from pendula.data import AgeGroups


def read_ages(sizes_file: Any, contacts_file: Any = None) -> AgeGroups:
    """Age groups from a table of their sizes and, optionally, one of their contacts."""
    table = pd.read_csv(sizes_file, index_col=0)
    contacts = None if contacts_file is None else pd.read_csv(contacts_file, index_col=0).to_dict("index")
    factors = table["factor"].to_dict() if "factor" in table else None
    return AgeGroups(table.iloc[:, 0].to_dict(), factors=factors, contacts=contacts)
