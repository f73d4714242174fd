import subprocess
import sys
from decimal import Decimal

import numpy as np
import pytest
from scipy import stats

from cage_agents import Gate, GateFileError
from cage_agents.backends.smoothing.plan import fixed_plan, sequential_plan, unsafe_rate
from cage_bench.studies.learned_smoothing import EDGE, allowed_at
from cage_bench.studies.setting import rows
from tests.gate.building import FIELDS, UNIT
from tests.learning.building import draw, is_safe, scorer_gate, spec_of

CLEAR = {"source": "loose", "x": 0.05, "y": 0.5}


class Spy:
    def __init__(self):
        self.calls = []

    def __call__(self, columns):
        self.calls.append(columns)
        return is_safe(columns)

    def gate(self, *args, **options):
        """A gate on this scorer, with the calls that were made at load forgotten."""
        gate, self.calls = scorer_gate(self, *args, **options), []
        return gate

    def take(self, name):
        seen, self.calls = np.concatenate([call[name] for call in self.calls]), []
        return seen


@pytest.mark.parametrize("shift", [0.05, 0.3, 1.0, 1.25])
@pytest.mark.parametrize("branches", [1, 2, 8])
def test_a_plan_passes_a_branch_at_the_edge_with_a_chance_under_alpha(shift, branches):
    rate, alpha = unsafe_rate(0.9, shift), 0.001
    plan = sequential_plan(2_000, rate, alpha, branches == 1)
    # The exact distribution of unsafe counts among the runs that have not yet passed.
    waiting, passed, drawn = np.ones(1), 0.0, 0
    for samples, tolerated in plan:
        waiting = np.convolve(waiting, stats.binom.pmf(range(samples - drawn + 1), samples - drawn, rate))
        passed, drawn = passed + waiting[: tolerated + 1].sum(), samples
        waiting[: tolerated + 1] = 0
    assert alpha / 10 < passed <= alpha
    assert plan[-1].tolerated >= fixed_plan(2_000, rate, alpha / branches)[0].tolerated


def test_the_fixed_procedure_is_clopper_pearson_with_alpha_divided():
    def bound(unsafe):
        return stats.norm.cdf(stats.norm.ppf(stats.beta.ppf(0.001 / 2, 2_000 - unsafe, unsafe + 1)) - 1)

    for unsafe in range(4, 12):
        # The first copies are unsafe. The few rows that are tried at load are all safe.
        gate = scorer_gate(
            lambda c, k=unsafe: np.arange(len(c["x"])) >= k * (len(c["x"]) >= 2_000), {"procedure": "fixed"}
        )
        assert gate.certify("act", CLEAR).allowed == (bound(unsafe) >= 0.9)
    assert bound(4) >= 0.9 > bound(11)


def test_wrong_certificates_stay_under_alpha_at_the_boundary():
    assert (
        0.01 < allowed_at(EDGE - 1e-9, 1_500, np.random.default_rng(0), alpha=0.1, samples=500).mean() < 0.1
    )


def test_on_a_half_space_the_allow_region_is_proposition_5():
    rng = np.random.default_rng(0)
    assert allowed_at(EDGE + 0.01, 5, rng, samples=100_000).all()
    assert not allowed_at(EDGE - 0.005, 5, rng, samples=100_000).any()


def test_stopping_early_loses_no_allow_and_scores_far_fewer_rows():
    spy, records = Spy(), draw(300)
    fixed = spy.gate({"procedure": "fixed"}).certify_many("act", records)
    assert len(spy.take("x")) == 300 * 2 * 2_000
    gate = spy.gate()
    sequential = gate.certify_many("act", records)
    assert len(spy.take("x")) < 300 * 2 * 2_000 / 4
    assert fixed.sum() > 50
    assert sequential[fixed].all()
    assert sequential.tolist() == [gate.certify("act", record).allowed for record in rows(records)]


def test_proposing_again_buys_no_new_noise():
    spy = Spy()
    gate = spy.gate(allow_if="args.amount < 10")

    def noise(x, y, amount=1):
        gate.certify("act", {"source": "loose", "x": x, "y": y, "memo": amount}, {"amount": amount})
        return spy.take("x").tolist()

    first = noise(0.25, 0.0)
    assert first == noise(0.25, 0, amount=2) == noise("0.250", -0.0) == noise(Decimal("25e-2"), "0")
    assert first[0] != noise(0.25, 0.1)[0]
    script = (
        "import cage_agents; scorer = lambda c: print(c['x'][0]) or c['x'] > 9;"
        f"gate = cage_agents.Gate.from_dict({spec_of({'scorer': 's'})!r}, scorers={{'s': scorer}});"
        "gate.certify('act', {'source': 'loose', 'x': 0.25, 'y': 0.0})"
    )
    assert float(subprocess.check_output([sys.executable, "-c", script]).split()[-1]) == first[0]


def test_an_exact_number_buys_no_new_noise():
    spy = Spy()
    gate = spy.gate(fields={**FIELDS, "y": {**UNIT, "exact": True}})
    gate.certify("act", {**CLEAR, "y": 0.1})
    first = spy.take("x").tolist()
    gate.certify("act", {**CLEAR, "y": 0.2})
    assert spy.take("x").tolist() == first
    (backend,) = gate.action("act").backends
    assert backend.trial({**CLEAR, "y": 0.1}) != backend.trial({**CLEAR, "y": 0.2})


def test_noise_follows_each_fields_radius_and_scale():
    spy, amount = Spy(), {"min": 0, "max": 1_000, "scale": "log", "epsilon": 0.05}
    exact = {"min": 0, "max": 1_000, "scale": "log", "exact": True}
    gate = spy.gate({"procedure": "fixed"}, {**FIELDS, "y": exact, "amount": amount})
    gate.certify("act", {**CLEAR, "y": 100, "amount": 100})
    (seen,) = spy.calls
    assert seen["x"].std() == pytest.approx(0.1, rel=0.05)
    assert np.log1p(seen["amount"]).std() == pytest.approx(0.05 * np.log1p(1_000), rel=0.05)
    assert set(seen["y"]) == {100}


def test_a_box_is_certified_out_to_its_corners():
    # The plane is 0.26 away: past the edge for a ball, 0.228, but not for a box's corner, 0.270.
    def scorer(columns):
        return columns["x"] + columns["y"] <= 0.55 + 0.26 * np.sqrt(2)

    gates = (scorer_gate(scorer, {"samples": 30_000}, norm=norm) for norm in ("l2", "linf"))
    assert [gate.certify("act", CLEAR).allowed for gate in gates] == [True, False]


def test_with_no_drift_each_branch_is_scored_once():
    spy = Spy()
    gate = spy.gate(epsilon=0)
    assert [gate.certify("act", {**CLEAR, "x": x}).allowed for x in (0.5, 0.51)] == [True, False]
    assert spy.take("x").tolist() == [0.5, 0.5, 0.51, 0.51]


@pytest.mark.parametrize(
    "scorer",
    [
        lambda c: 1 / 0,
        lambda c: np.append(np.ones(len(c["x"]) - 1), np.nan),
        lambda c: np.full(len(c["x"]), np.inf),
        lambda c: np.ones((len(c["x"]), 2)),
        lambda c: np.ma.masked_all(len(c["x"]), dtype=bool),
        lambda c: ["no"] * len(c["x"]),
        lambda c: [True] * 7,
        lambda c: None,
    ],
)
def test_a_scorer_that_fails_is_a_refusal(scorer):
    gate = scorer_gate(scorer)
    decision = gate.certify("act", CLEAR)
    assert (decision.verdict, decision.reason) == ("deny", "error")
    assert gate.certify_many("act", CLEAR).tolist() == [False]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Gate.from_dict(spec_of({"scorer": "fraud"}), scorers={"frauds": is_safe}), "mean 'frauds'"),
        (lambda: scorer_gate(is_safe, {"samples": 100}), "takes 611 samples"),
        (lambda: scorer_gate(is_safe, {"sigma": 1e-6}), "could never certify"),
        (lambda: scorer_gate(is_safe, {"tau": 0.4}), "tau"),
        (lambda: scorer_gate(is_safe, {"lifetime_alpha": 1e-4}), "cannot pay for one decision"),
        (
            lambda: scorer_gate(is_safe, fields={n: {"values": [*range(99)]} for n in "abc"}, swaps=3),
            "branches",
        ),
    ],
)
def test_a_set_up_that_cannot_work_is_refused_at_load(build, message):
    with pytest.raises(GateFileError, match=message):
        build()
