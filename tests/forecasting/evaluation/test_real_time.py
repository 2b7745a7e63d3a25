import pandas as pd
import pytest
from support.forecasts import waves
from support.releases import late_reports, released, rows_of

import pendula
from pendula.cli.main import main

KNOWN = late_reports(waves(64, 3))
DAYS = [*range(21, 50, 2), 56, 63]
ORIGINS = pd.DataFrame({"origin": ["2024-02-16", "2024-03-04"], "as_of": ["2024-02-20", "2024-03-04"]})


def test_nothing_released_after_as_of_changes_a_nowcast_or_a_forecast():
    rewritten = KNOWN.copy()
    rewritten[50:] = 3 * KNOWN[50:] + 7
    worlds = [released(KNOWN, DAYS), released(rewritten, DAYS), released(KNOWN, DAYS[:-2])]
    first, *others = (pendula.backtest(tables, origins=ORIGINS[:1]).tables() for tables in worlds)
    for other in others:
        for name in ("forecasts.parquet", "nowcasts.parquet", "trends.csv"):
            pd.testing.assert_frame_equal(first[name], other[name])
    alone = pendula.forecast(worlds[1].as_of("2024-02-20"), until="2024-02-16").tables()
    pd.testing.assert_frame_equal(first["nowcasts.parquet"], alone["nowcast.csv"])
    pd.testing.assert_frame_equal(first["forecasts.parquet"], alone["forecast.csv"], check_dtype=False)
    later = pendula.backtest(worlds[1], origins=ORIGINS[:1].assign(as_of="2024-02-26")).tables()
    assert not later["nowcasts.parquet"].equals(first["nowcasts.parquet"])


def test_by_default_an_origin_sees_the_first_release_that_reaches_it():
    tables = released(KNOWN, DAYS)
    default = pendula.backtest(tables, since="2024-02-16", until="2024-02-16")
    assert default.quantiles.equals(pendula.backtest(tables, origins=ORIGINS[:1].assign(as_of="2024-02-17")).quantiles)
    with pytest.raises(pendula.InputError, match="not a date of the cases known on 2024-02-16"):
        pendula.backtest(tables, origins=ORIGINS[:1].assign(as_of="2024-02-16"))


def test_the_commands_write_every_origin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = released(KNOWN, DAYS)
    for name, frame in {"c": rows_of(tables), "r": tables.regions.to_frame(), "o": ORIGINS}.items():
        frame.to_csv(f"{name}.csv", index=False)
    for command in ("backtest --origins o.csv", "nowcast --as-of 2024-02-20"):
        with pytest.raises(SystemExit) as stop:
            main(f"{command} --cases c.csv --regions r.csv".split())
        assert not stop.value.code
    trends, nowcast = pd.read_csv("pendula-backtest/trends.csv"), pd.read_csv("pendula-nowcast/nowcast.csv")
    assert trends.query("region == 'total'")["reference_date"].tolist() == ORIGINS["origin"].tolist()
    assert list(nowcast) == ["reference_date", "date", "location", "output_type", "output_type_id", "value"]
    assert (len(nowcast), nowcast["date"].max()) == (35 * 4 * 23, "2024-02-19")
    assert pd.read_parquet("pendula-backtest/nowcasts.parquet")["reference_date"].nunique() == 2
