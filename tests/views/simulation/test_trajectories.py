import pytest
import vl_convert
from support.reference import random_network

import pendula

AGES = pendula.AgeGroups({"young": 1, "old": 2})


def drawn(result):
    svg = vl_convert.vegalite_to_svg(pendula.plot(result).to_dict(), allowed_base_urls=[])
    return svg, svg.count('aria-roledescription="line mark"')


@pytest.mark.parametrize(
    ("options", "lines", "words"),
    [
        ({"population": 1000}, 3, "Time (days)"),
        ({"population": 1000, "ages": AGES}, 6, "young"),
        ({"commuting": random_network(2), "ages": AGES, "engine": "stochastic", "runs": 5}, 6, "90% of the runs"),
        ({"commuting": random_network(40)}, 3, "sir: All regions"),
    ],
)
def test_a_simulation_is_drawn_with_few_enough_lines_to_read(options, lines, words):
    svg, found = drawn(pendula.simulate("sir", days=10, **options))
    assert (found, words in svg) == (lines, True)


def test_selections_and_summaries_can_be_drawn_too():
    options = {"commuting": random_network(2), "days": 10, "runs": 5, "ages": AGES}
    result = pendula.ensemble("sir", keep_runs=True, **options)
    assert drawn(result.runs[["I"]].isel(run=0, region=1, group=0))[1] == 1
    assert drawn(result.quantiles)[1] == 12
    assert drawn(result.totals)[1] == 3
    assert "People in I" in drawn(result)[0]
    with pytest.raises(pendula.InputError, match="over time"):
        pendula.plot(result.outcomes)
