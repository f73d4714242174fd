import hashlib
import json

import pytest

from cage_agents import CageError, Gate
from cage_agents.calibration import faults, measure_faults
from cage_agents.reporting import Rate
from tests.calibration.building import SHARE, record_of

FIELDS = {
    "source": {"values": ["a", "b"]},
    "pack": {"values": [1, 2]},
    "x": SHARE,
    "y": {"min": 0, "max": 100},
}
# Two entities, far apart, each read once a minute, years ago.
RESULTS = [
    {"id": key, "source": "a", "pack": 1, "x": x, "y": 50, "at": f"2020-01-01T00:{minute:02}:00Z"}
    for minute in range(10)
    for key, x in (("low", 0.2), ("high", 0.8))
]
PROVENANCE, PACK = faults.WrongProvenance("source"), faults.WrongPolicyPack("pack")


def effects(*tried, fields=FIELDS, **keys):
    return measure_faults(record_of(fields, key="id", **keys), RESULTS, tried)


def test_one_wrong_label_is_inside_and_two_are_uncovered():
    one, two = effects(PROVENANCE, [PROVENANCE, PACK])
    assert (one.swaps, one.drift, one.inside, one.caught) == (1, 0, Rate(20, 20), Rate(0, 20))
    assert (two.name, two.swaps, two.uncovered) == ("wrong provenance + wrong policy pack", 2, Rate(20, 20))


def test_a_swap_that_may_be_leaves_out_is_outside():
    (effect,) = effects(
        PROVENANCE, fields={**FIELDS, "source": {"values": ["a", "b"], "may_be": {"a": ["b"]}}}
    )
    assert effect.inside.k == 0


def test_a_fault_escapes_unless_another_mechanism_shows_its_edges():
    provenance, pack, _, _ = effects(
        PROVENANCE, PACK, faults.ReadThenActRace("source"), [PACK, faults.NumericJitter()]
    )
    assert (provenance.escape.k, pack.escape.k) == (0, 20)


def test_the_runtime_catches_a_collision_unless_the_adapter_relabels_it():
    plain, relabelled = effects(faults.KeyCollision(), faults.KeyCollision(relabel=True))
    assert (plain.struck, plain.caught, plain.uncovered.k) == (Rate(19, 20), Rate(19, 19), 0)
    assert (relabelled.caught.k, relabelled.uncovered.k, relabelled.drift) == (0, 19, pytest.approx(0.6))


@pytest.mark.parametrize(
    ("keys", "reasons"),
    [
        ({"max_age": "30s"}, {}),
        ({"max_age": "30s", "observed_at": "at"}, {"stale_record": 18}),
        ({"max_age": "5m", "observed_at": "at"}, {}),
    ],
)
def test_the_runtime_catches_a_stale_cache_only_by_the_sources_own_clock(keys, reasons):
    stale, fresh = effects(faults.StaleCache(), PROVENANCE, **keys)
    assert (stale.reasons, fresh.reasons) == (reasons, {})


def test_the_runtime_catches_a_transposition_that_leaves_a_range():
    (effect,) = effects(faults.SchemaTransposition("x", "y"))
    assert effect.reasons == {"invalid_record": 20}


def test_a_verifier_catches_every_edit_but_no_replay():
    def signature(result):
        return hashlib.sha256(json.dumps({**result, "signature": None}).encode()).hexdigest()

    record = {"key": "id", "observed_at": "at", "max_age": "5m", "fields": FIELDS}
    verifiers = {"r": lambda result: result["signature"] == signature(result)}
    gate = Gate.from_dict({"version": 1, "records": {"r": record}, "actions": {}}, verifiers=verifiers)
    signed = [{**result, "signature": signature(result)} for result in RESULTS]
    edit, replay = measure_faults(gate.records["r"], signed, [PROVENANCE, faults.StaleCache()])
    assert (edit.caught.value, replay.caught.value) == (1, 0)


def test_a_field_named_by_the_tool_is_read_from_the_tool():
    record = record_of({"via": {"values": ["t", "u"], "from_tool": True}, "x": SHARE}, tools=["t", "u"])
    (effect,) = measure_faults(record, [{"x": 0.5}], [faults.NumericJitter()], tool="u")
    assert (effect.swaps, effect.caught) == (0, Rate(0, 1))


def test_a_fault_that_never_strikes_claims_nothing():
    (effect,) = effects(faults.StaleCache(50))
    assert (effect.struck, effect.inside, effect.drift) == (Rate(0, 20), Rate(0, 0), None)


def test_results_must_be_good_to_begin_with():
    with pytest.raises(CageError, match="Result 2 is bad"):
        measure_faults(record_of(FIELDS), [RESULTS[0], {}], [PROVENANCE])
