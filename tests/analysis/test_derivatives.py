import pytest
from hypothesis import given
from hypothesis import strategies as st

from pendula.analysis.derivatives import differentiate
from pendula.model.expressions import evaluate
from pendula.model.parsing import parse

EVERY_FUNCTION = parse(
    "exp(-x) * log(y) / sqrt(x + y) - sin(x) ^ 2 * cos(x * y) + y ^ tanh(x)"
    " + abs(x - 9) * min(x, y + 5) * max(x, y + 5)"
)


@given(st.floats(0.1, 3), st.floats(0.1, 3))
def test_slopes_match_central_differences(x, y):
    values = {"x": x, "y": y}
    value, slopes = differentiate(EVERY_FUNCTION, values, values, contact=pytest.fail)
    assert value == pytest.approx(evaluate(EVERY_FUNCTION, values))
    for name in values:
        above, below = (evaluate(EVERY_FUNCTION, values | {name: values[name] + step}) for step in (1e-6, -1e-6))
        assert slopes[name] == pytest.approx((above - below) / 2e-6, rel=1e-6, abs=1e-6)
