"""Sums over several dates are told from counts by their values, and undone."""

import numpy as np
import pandas as pd
import pytest
from support.tables import answered, first_advice, refused

import pendula
from pendula.io.cases.moving_sums import undone, window_of


def wave(dates, size=40, regions=5):
    return size * (0.2 + np.exp(-((5 * np.arange(dates) / dates - 3) ** 2)))[:, None] * np.linspace(0.5, 2, regions)


def summed(counts, window):
    return pd.DataFrame(counts).rolling(window).sum().to_numpy(copy=True)[window - 1 :]


def table(values, step, header="cases"):
    days = pd.date_range("2021-01-02", periods=len(values), freq=step, name="date")
    return pd.DataFrame(values, days, pd.Index(list("ABCDE"), name="region")).stack().rename(header).reset_index()


@pytest.mark.parametrize("shape", [1e6, 10])
@pytest.mark.parametrize(
    ("period", "window"), [("day", 3), ("day", 7), ("day", 14), ("day", 28), ("week", 2), ("week", 4)]
)
def test_the_values_show_their_window_whatever_their_dispersion(period, window, shape):
    random, means = np.random.default_rng(window), wave(250 if period == "day" else 60, 300)
    counts = random.poisson(random.gamma(shape, means / shape)).astype(float)
    assert window_of(counts, period) == 1
    assert window_of(summed(counts, window), period) == window


@pytest.mark.parametrize("size", [3, 100, 100_000])
def test_curves_and_patterns_are_no_sums(size):
    curve = wave(140, size)
    weekdays = np.resize([1, 1.3, 1.2, 1.1, 1, 0.6, 0.3], 140)[:, None]
    smoothed = summed(np.random.default_rng(0).poisson(curve), 7) / 7
    for values in (curve, curve.round(), (curve * weekdays).round(), smoothed.round()):
        assert window_of(values, "day") == 1
    assert window_of(curve.reshape(20, 7, 5).sum(axis=1).round(), "week") == 1


@pytest.mark.parametrize(("step", "window"), [("D", 14), ("7D", 2)])
def test_sums_over_14_days_are_asked_about_and_undone(step, window):
    counts = np.random.default_rng(1).poisson(wave(120 if step == "D" else 30))
    sums = summed(counts, window)
    tables, [question] = answered(first_advice, cases=table(sums, step))
    assert "too smooth" in question.problem and tables.cases.counts == "new"
    found, truth = tables.cases.values, counts[window - 1 :]
    np.testing.assert_array_equal(summed(found, window), sums[window - 1 :])
    assert found.min() >= 0 and np.mean((found - truth) ** 2) < 0.25 * truth.mean()


def test_a_sum_of_zero_settles_all_counts_up_to_a_gap():
    counts = np.random.default_rng(2).poisson(wave(90)).astype(float)
    counts[30:44] = 0
    sums = summed(counts, 14)
    sums[60] = np.nan
    np.testing.assert_array_equal(undone(sums, 14)[:60], counts[13:73])
    assert np.isnan(undone(sums, 14)[60:]).all()


def test_values_that_no_counts_add_up_to_are_refused():
    with refused("no counts add up", "--counts level"):
        pendula.read_tables(cases=table(np.random.default_rng(3).poisson(wave(120, 3)), "D"), counts="sum14")


@pytest.mark.parametrize(
    ("header", "divisor", "first"),
    [("cases_14", 1, "sum14"), ("14-day incidence", 1.7, "level"), ("cases, 14-day average", 14, "new")],
)
def test_a_header_that_names_14_days_is_not_offered_as_seven(header, divisor, first):
    sums = summed(np.random.default_rng(4).poisson(wave(9)), 2) / divisor
    with refused("speaks of") as raised:
        pendula.read_tables(cases=table(sums.round(2), "7D", header))
    kinds = [each.arguments[0].value for each in raised.value.candidates]
    assert kinds[0] == first and not {"sum7", "incidence7"} & set(kinds)
