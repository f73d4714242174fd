import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi

from cage_agents import CageError, Gate
from cage_agents.calibration import Pairs, conformal, fit_budget
from cage_agents.calibration.budget import GEOMETRIES, fewest_pairs
from tests.calibration.building import SHARE, noisy, noisy_pairs, record_of

LABELS = {name: {"values": list(range(6))} for name in "abc"}


def messy_pairs(rng, size):
    """Rare swaps along many edges, sometimes several at once, and heavy-tailed noise of two sizes."""
    observed, actual = noisy(rng, size, x=0, y=0)
    actual = {"x": actual["x"] + 0.01 * rng.standard_t(2, size), "y": actual["y"] + rng.normal(0, 0.05, size)}
    for name in LABELS:
        observed[name] = rng.integers(6, size=size)
        actual[name] = np.where(rng.random(size) < 0.04, rng.integers(6, size=size), observed[name])
    return Pairs.from_columns(record_of({**LABELS, "x": SHARE, "y": SHARE}), observed, actual)


@pytest.mark.parametrize("fields", [1, 3])
def test_epsilon_is_within_five_percent_of_the_true_quantile(fields):
    sigmas = {f"x{index}": 0.03 for index in range(fields)}
    for seed in range(10):
        fitted = fit_budget(noisy_pairs(np.random.default_rng(seed), 5_000, **sigmas), coverage=0.95)
        assert fitted.epsilon == pytest.approx(0.03 * chi.ppf(0.95, fields), rel=0.05)


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_over_200_seeds_the_whole_budget_keeps_its_coverage(geometry):
    # Most edges are seen once or never here, so a fit that took them for granted would fall to about 0.69.
    fits = [
        fit_budget(messy_pairs(np.random.default_rng(seed), 150), coverage=0.75, geometry=geometry, seed=seed)
        for seed in range(200)
    ]
    held = np.array([fit.holdout.value for fit in fits])
    assert 0.75 - 3 * held.std(ddof=1) / math.sqrt(200) <= held.mean() <= 0.79


def test_the_guarantee_holds_at_the_least_size():
    size = fewest_pairs(0.9)
    fits = [fit_budget(noisy_pairs(np.random.default_rng(s), size, x=0.03), coverage=0.9) for s in range(300)]
    true_coverage = chi.cdf(np.array([fit.epsilon for fit in fits]) / 0.03, 1)
    assert true_coverage.mean() >= 0.9 - 3 * true_coverage.std() / math.sqrt(300)
    assert "Little data" in fits[0].notes[0]


@pytest.mark.parametrize("geometry", ["ball", "box"])
@pytest.mark.parametrize("coverage", [0.3, 0.5, 0.9, 0.95, 0.99])
def test_too_little_data_is_refused_with_the_size_that_would_do(coverage, geometry):
    size = fewest_pairs(coverage, per_field=geometry == "box")
    pairs = noisy_pairs(np.random.default_rng(0), size, x=0.03)
    assert fit_budget(pairs, coverage=coverage, geometry=geometry).epsilon > 0
    with pytest.raises(CageError, match=f"Too little data.*at least {size}"):
        fit_budget(pairs.take(np.arange(size - 1)), coverage=coverage, geometry=geometry)


@given(st.floats(min_value=0, max_value=1e100, allow_subnormal=False))
def test_a_radius_is_rounded_up(radius):
    assert radius <= conformal.round_up(radius) <= radius * 1.0011


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_a_truth_inside_the_fitted_budget_is_never_falsely_allowed(geometry):
    pairs = messy_pairs(np.random.default_rng(1), 4_000)
    fitted = fit_budget(pairs, coverage=0.8, geometry=geometry)
    record = fitted.record.spec.model_dump(exclude_defaults=True)
    action = {"record": "r", "allow_if": "x + y <= 0.9 + 0.05 * a"}
    gate = Gate.from_dict({"version": 1, "records": {"r": record}, "actions": {"go": action}})
    truth = pairs.raw(pairs.actual)
    false = gate.certify_many("go", pairs.raw(pairs.observed)) & (
        truth["x"] + truth["y"] > 0.9 + 0.05 * truth["a"]
    )
    assert false.any()
    assert not false[pairs.inside(fitted.record)].any()


def test_each_field_gets_a_radius_of_its_own_size():
    radii = fit_budget(
        noisy_pairs(np.random.default_rng(0), 8_000, x=0.01, y=0.04), geometry="ellipsoid"
    ).radii
    assert radii["y"] / radii["x"] == pytest.approx(4, rel=0.1)


def swapped(*groups):
    """Pairs of the fields a, b and c, as (how many, the true values); each is observed as 0, 0, 0."""
    truth = np.array([values for times, values in groups for _ in range(times)])
    actual = dict(zip(LABELS, truth.T, strict=True))
    return Pairs.from_columns(record_of(LABELS), dict.fromkeys(LABELS, [0] * len(truth)), actual)


@pytest.mark.parametrize(
    ("groups", "swaps"),
    [
        ([(2000, (0, 0, 0))], 0),
        ([(1990, (0, 0, 0)), (10, (1, 0, 0))], 1),
        ([(1800, (0, 0, 0)), (198, (1, 0, 0)), (2, (1, 1, 1))], 1),
        ([(1800, (0, 0, 0)), (140, (1, 0, 0)), (60, (1, 1, 0))], 2),
    ],
)
def test_swaps_cover_every_single_fault_and_all_but_the_rarest_compounds(groups, swaps):
    assert fit_budget(swapped(*groups)).swaps == swaps


def test_edges_run_from_observed_to_actual():
    fitted = fit_budget(swapped((900, (0, 0, 0)), (50, (3, 0, 0)), (50, (0, 2, 0))))
    assert fitted.may_be == {"a": {0: [3]}, "b": {0: [2]}, "c": {}}


def test_swaps_that_are_ruled_out_count_as_misses():
    pairs = swapped((900, (0, 0, 0)), (100, (1, 0, 0)))
    assert fit_budget(pairs, coverage=0.8, swaps=0).holdout.value < 0.95
    with pytest.raises(CageError, match="No radius reaches"):
        fit_budget(pairs, coverage=0.95, swaps=0)


def test_declared_edges_can_be_kept():
    assert fit_budget(swapped((900, (0, 0, 0)), (100, (1, 0, 0))), keep_may_be=True).may_be == {}


def test_an_exact_field_that_moves_is_named():
    observed, actual = noisy(np.random.default_rng(0), 500, x=0.01)
    with pytest.raises(CageError, match="x is declared exact"):
        fit_budget(Pairs.from_columns(record_of({"x": {**SHARE, "exact": True}}), observed, actual))


def test_a_log_field_drifts_by_ratio_and_the_truth_may_leave_the_range():
    record = record_of({"x": {"min": 0, "max": 9_999, "scale": "log"}})
    seen = np.geomspace(1, 9_999, 200)
    fitted = fit_budget(Pairs.from_columns(record, {"x": seen}, {"x": (seen + 1) * 10 - 1}))
    assert fitted.epsilon == pytest.approx(0.25, abs=2e-4)


def test_a_move_of_exactly_the_radius_is_inside():
    pairs = Pairs.from_columns(record_of({"x": SHARE}), {"x": [0.46, 0.46]}, {"x": [0.56, 0.5601]})
    assert pairs.inside().tolist() == [True, False]


@pytest.mark.parametrize(
    ("observed", "actual", "message"),
    [
        ([0.1, 2], [0.1, 0.1], "observed record 2"),
        ([0.1], [math.nan], "actual record 1"),
        ([0.1], [0, 0], "2 actual"),
    ],
)
def test_bad_columns_are_refused(observed, actual, message):
    with pytest.raises(CageError, match=message):
        Pairs.from_columns(record_of({"x": SHARE}), {"x": observed}, {"x": actual})
