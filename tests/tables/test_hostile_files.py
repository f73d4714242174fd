"""Malformed, huge, deeply nested and fuzzed files: each loads or raises GateFileError, and nothing else."""

import json
import random
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cage_agents.errors import GateFileError
from cage_integrations.zen.located_json import parse_json
from tests.tables.building import (
    allowed,
    decision,
    dmn,
    dmn_table,
    gate_over,
    jdm,
    zen_expressions,
    zen_table,
)
from tests.tables.fuzzing import FUZZERS

YES = jdm(zen_expressions({"ok": "true"}))
MODEL = dmn(decision("ok", "true"))
LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))


def zen_chain(count, expression):
    return jdm(
        zen_expressions({"x": "risk"}),
        *[zen_expressions({"x": expression})] * count,
        zen_expressions({"ok": "x < 1"}),
    )


CASES = {
    "empty.json": ("", "not valid JSON"),
    "cut.json": (YES[:200], r"json:\d+: This is not valid JSON"),
    "twice.json": (YES.replace('"key"', '"value": "false", "key"'), r"json:\d\d: .*'value' is there twice"),
    "nan.json": ('{"nodes": NaN}', "not finite"),
    "exponent.json": ('{"nodes": 1e99999999999999999999999}', "not finite"),
    "list.json": ("[]", "not a JDM decision graph"),
    "cell.json": (jdm(zen_table([], ["ok"], [[True]])), "rules.0.c0: input should be a valid string"),
    "deep.json": ("[" * 100_000, "limit of 32 levels"),
    "huge.json": (" " * 3_000_000, "limit of 2 MiB"),
    "wide.json": ("[" + "0," * 300_000 + "0]", "200,000 values"),
    "rows.json": (jdm(zen_table([], ["ok"], [["true"]] * 2_001)), "limit of 2,000 rows"),
    "nodes.json": (zen_chain(300, "x"), "limit of 200 nodes"),
    "doubling.json": (zen_chain(150, "x + x"), "nests"),
    "brackets.json": (jdm(zen_expressions({"ok": "(" * 20_000})), "limit of 100 levels"),
    "sum.json": (jdm(zen_expressions({"ok": "1+" * 5_000 + "1 > 0"})), "limit of 100 levels"),
    "long.json": (jdm(zen_expressions({"ok": "1" * 60_000})), "limit of 50,000 characters"),
    "cycle.json": (jdm(zen_expressions({"ok": "true"}), edges=[(0, 1), (1, 1)]), "cycle"),
    "edge.json": (jdm(edges=[(0, 7)]), "No node has this id"),
    "ids.json": (YES.replace('"id": "2"', '"id": "1"'), "Two nodes have this id"),
    "inputs.json": (YES.replace("outputNode", "inputNode"), "2 input nodes"),
    "empty.dmn": ("", "not valid XML"),
    "cut.dmn": (MODEL[:-5], r"dmn:\d+: This is not valid XML"),
    "binary.dmn": (bytes(range(128, 256)), "not UTF-8"),
    "bpmn.dmn": (dmn(namespace="http://www.omg.org/spec/BPMN/20100524/MODEL"), "not a DMN model"),
    "codec.dmn": (MODEL.replace("UTF-8", "unicode_escape"), "cannot be read as 'unicode_escape'"),
    "laughs.dmn": (
        MODEL.replace("?>", f'?><!DOCTYPE d [<!ENTITY e0 "ha">{LAUGHS}]>').replace("true", "&e12;"),
        "DOCTYPE",
    ),
    "entity.dmn": (MODEL.replace("true", "&yes;"), "undefined entity"),
    "deep.dmn": ("<a>" * 100_000, "limit of 32 levels"),
    "huge.dmn": (MODEL + " " * 3_000_000, "limit of 2 MiB"),
    "rows.dmn": (dmn(decision("D", dmn_table([], ["ok"], [["true"]] * 2_001))), "limit of 2,000 rows"),
    "brackets.dmn": (dmn(decision("ok", "not(" * 10_000)), "limit of 100 levels"),
    "comments.dmn": (dmn(decision("ok", "/* " * 15_000)), "mistyped"),
    "chain.dmn": (
        dmn(decision("ok", "true", ["d0"]), *(decision(f"d{n}", "1", [f"d{n + 1}"]) for n in range(500))),
        "limit of 200",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_an_unusable_file_is_refused_with_its_name_and_the_cause(tmp_path, name):
    content, message = CASES[name]
    with pytest.raises(GateFileError, match=message) as refusal:
        gate_over(tmp_path, name, content)
    assert refusal.value.file == str(tmp_path / name)
    assert len(refusal.value.message) < 600


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_external_entity_is_never_read(tmp_path, encoding):
    (tmp_path / "answer.txt").write_text("true")
    doctype = f'?><!DOCTYPE d [<!ENTITY yes SYSTEM "{(tmp_path / "answer.txt").as_uri()}">]>'
    with pytest.raises(GateFileError, match="DOCTYPE"):
        gate_over(tmp_path, "p.dmn", MODEL.replace("true", "&yes;").replace("?>", doctype).encode(encoding))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_graph_saved_on_windows_loads(tmp_path, encoding):
    assert allowed(gate_over(tmp_path, "p.jdm", YES.replace("\n", "\r\n").encode(encoding)))


@given(
    st.recursive(
        st.none()
        | st.booleans()
        | st.integers()
        | st.floats(allow_nan=False, allow_infinity=False)
        | st.text(),
        lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
        max_leaves=10,
    )
)
def test_json_is_read_as_the_standard_library_reads_it(data):
    text = json.dumps(data)
    assert parse_json(text, "p.json").data == json.loads(text, parse_float=Decimal)


@pytest.mark.parametrize("fuzzer", FUZZERS)
def test_a_fuzzed_policy_is_refused_or_loads_and_then_agrees_with_any_engine(tmp_path, fuzzer):
    assert {FUZZERS[fuzzer](random.Random(seed), tmp_path) for seed in range(80)} == {"loaded", "refused"}
