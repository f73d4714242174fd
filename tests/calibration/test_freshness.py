import numpy as np
import pytest

from cage_agents import CageError
from cage_agents.calibration import Series, fit_budget, measure_freshness
from cage_agents.calibration.freshness import duration
from cage_agents.spec.base import parse_duration
from tests.calibration.building import SHARE, record_of

RECORD = record_of({"x": SHARE})


def curve(values, times, keys=""):
    return measure_freshness(Series.from_columns(RECORD, {"x": values}, times=times, keys=keys))


def test_a_random_walk_is_covered_until_its_quantile_passes_epsilon():
    # 1.96 * 0.008 * sqrt(age) passes 0.1 at 41 s.
    walks = 0.5 + np.random.default_rng(0).normal(0, 0.008, (200, 100)).cumsum(axis=1)
    found = curve(walks.ravel(), np.tile(np.arange(100), 200), np.repeat(np.arange(200), 100))
    assert found.max_age == 30
    assert [at.epsilon for at in found.curve] == pytest.approx(
        [1.96 * 0.008 * at.age**0.5 for at in found.curve], rel=0.1
    )


def test_no_age_is_vouched_for_below_the_sampling_interval():
    found = curve(np.random.default_rng(0).random(500), np.arange(500) * 300)
    assert found.curve[0].age == 300
    assert found.max_age is None


def test_a_cycle_that_comes_back_does_not_extend_max_age():
    seconds = np.arange(2_000)
    found = curve(0.5 + 0.4 * np.sin(2 * np.pi * seconds / 60), seconds)
    assert found.max_age == 2
    assert next(at for at in found.curve if at.age == 60).covered


def test_entities_are_never_paired_with_each_other_in_whatever_order_they_come():
    order = np.random.default_rng(0).permutation(400)
    found = curve(np.tile([0.1, 0.9], 200)[order], np.arange(400)[order], np.tile(["a", "b"], 200)[order])
    assert {at.epsilon for at in found.curve} == {0}
    assert found.max_age == found.curve[-1].age


def test_tenths_of_a_second_survive_epoch_rounding():
    found = curve(np.full(100, 0.5), 1.7e9 + np.arange(100) / 10)
    assert (found.curve[0].age, found.curve[0].inside.n) == (0.1, 99)


def test_a_few_bad_young_pairs_rule_out_every_older_age():
    times = np.concatenate([np.arange(100) * 3600, np.arange(10)])
    values = np.concatenate([np.full(100, 0.5), np.tile([0.1, 0.9], 5)])
    assert curve(values, times, ["calm"] * 100 + ["wild"] * 10).max_age is None


def test_a_short_series_is_too_little_data():
    with pytest.raises(CageError, match="Too little data"):
        curve([0.5] * 10, range(10))


@pytest.mark.parametrize("seconds", [0.001, 0.25, 1.5, 45, 90, 300, 5400, 86_400])
def test_a_printed_age_reads_back(seconds):
    assert parse_duration(duration(seconds)) == pytest.approx(seconds)


def test_a_budget_fitted_on_a_series_only_adds_to_the_declared_swaps():
    labels = {"still": {"values": [0, 1]}, "state": {"values": [0, 1, 2], "may_be": {0: [2]}}}
    columns = {"still": [0] * 400, "state": [0, 1] * 200}
    series = Series.from_columns(record_of(labels, budget={"swaps": 2}), columns, times=range(400))
    fitted = fit_budget(series.pairs(1, 2)[0])
    assert (fitted.swaps, fitted.may_be) == (2, {"state": {0: [2, 1], 1: [0]}})
