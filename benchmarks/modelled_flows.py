"""How close the flows of `--commuters gravity` come to counted ones, wherever the regions' places are known."""

import numpy as np

import pendula
from benchmarks.timing import print_table, real_data
from pendula.data import gravity_commuting


def closeness(tables: pendula.Tables) -> tuple[str, ...]:
    counted, modelled = tables.commuting.flows, gravity_commuting(tables.regions, tables.places).flows
    common = 2 * counted.minimum(modelled).sum() / (counted.sum() + modelled.sum())
    same_target = (counted.argmax(axis=1) == modelled.argmax(axis=1))[counted.sum(axis=1) > 0].mean()
    shares = [flows.sum(axis=1) / tables.regions.population for flows in (counted, modelled)]
    return (
        f"{modelled.sum() / counted.sum():.2f}",
        f"{common:.0%}",
        f"{same_target:.0%}",
        f"{np.corrcoef(shares)[0, 1]:.2f}",
    )


def main() -> None:
    data, rows = real_data(), []
    for file in sorted(data.glob("*/commuters.csv")) if data else ():
        shapes = next(file.parent.glob("shapes.*"), None)
        tables = pendula.read_tables(regions=file.with_name("regions.csv"), commuters=file, shapes=shapes)
        if tables.places:
            rows.append((file.parent.name, *closeness(tables)))
    print_table(
        ["Country", "Modelled / counted", "Common part", "Same main destination", "Correlation of shares"], rows
    )


if __name__ == "__main__":
    main()
