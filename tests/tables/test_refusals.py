"""What cannot be certified is refused, with its file, its line and the term."""

import json
from xml.sax.saxutils import unescape

import pytest

from cage_agents.errors import UnsupportedPolicyError
from tests.tables.building import FIELDS, decision, dmn, dmn_table, gate_over, jdm, zen_expressions, zen_table

YES = zen_expressions({"ok": "true"})
TABLE = dmn_table(["age"], ["ok"], [["< 25", "true"]])


def in_zen_cell(cell, field="risk"):
    return jdm(zen_table([field], ["ok"], [[cell, "true"]])), cell


def in_dmn_cell(cell, field="risk"):
    return dmn(decision("D", dmn_table([field], ["ok"], [[cell, "true"]]))), cell


def in_dmn_table(old, new, term):
    return dmn(decision("D", TABLE.replace(old, new, 1))), term


ZEN = {
    "product of drifting fields": in_zen_cell("$ * age < 5"),
    "division by a drifting field": in_zen_cell("age / $ < 5"),
    "log-scaled field in a sum": in_zen_cell("$ + volume < 5"),
    "power": in_zen_cell("$ ^ 2 < 0.5"),
    "remainder": in_zen_cell("$ % 2 == 0", "age"),
    "rounding": in_zen_cell("round($) == 1"),
    "random number": in_zen_cell("< rand(10)"),
    "date": in_zen_cell("d($).year() > 2020", "source"),
    "regular expression": in_zen_cell("matches($, 'c.*')", "source"),
    "text function": in_zen_cell("startsWith($, 'c')", "source"),
    "joined text": in_zen_cell("$ + 'x' == 'creditx'", "source"),
    "template": in_zen_cell("`a${tier}`", "source"),
    "closure": in_zen_cell("some([1, 2], # > $)"),
    "list from an argument": in_zen_cell("in args.sources", "source"),
    "computed index": in_zen_cell("< args.limits[tier]"),
    "assignment": in_zen_cell("x = 1; x > 0", None),
    "truth of a number": in_zen_cell("args.x > 1 ? tier ?? 1 : tier ?? 2"),
    "$ with no field": in_zen_cell("$ > 1", None),
    "$root": in_zen_cell("< $root.age"),
    "too many digits": in_zen_cell("< 0.12345678901234567890123456789"),
    "syntax error": in_zen_cell("=> 5"),
    "function node": (jdm(("functionNode", {"source": ""}), YES), "functionNode"),
    "switch node": (jdm(("switchNode", {"statements": []}), YES), "switchNode"),
    "another graph": (jdm(YES, ("decisionNode", {"key": "other.json"})), "decisionNode"),
    "custom node": (jdm(YES, ("customNode", {"kind": "x", "config": {}})), "customNode"),
    "collect": (jdm(zen_table([], ["ok"], [["true"]], hitPolicy="collect")), "collect"),
    "hit policy that ZEN lacks": (jdm(zen_table([], ["ok"], [["true"]], hitPolicy="unique")), "unique"),
    "loop": (jdm(zen_expressions({"ok": "true"}, executionMode="loop")), "loop"),
    "computed inputField": (jdm(zen_expressions({"ok": "true"}, inputField="{a: 1}")), "{a: 1}"),
    "other output that may fail": (
        jdm(zen_table([], ["ok", "x"], [["true", "number(source)"]])),
        "number(source)",
    ),
    "overlapping outputs": (jdm(zen_expressions({"ok": "true", "a": "args", "a.b": "1"})), "a.b"),
    "schema keyword": (jdm(YES, schema=json.dumps({"oneOf": []})), "schema"),
}
DMN = {
    "product of drifting fields": in_dmn_cell("? * age > 5"),
    "division by a drifting field": in_dmn_cell("> 1 / age"),
    "power": in_dmn_cell("? ** 2 > 0.5"),
    "rounding": in_dmn_cell("floor(?) = 1"),
    "date": in_dmn_cell('> date("2020-01-01")'),
    "text function": in_dmn_cell('starts with(?, "c")', "source"),
    "ordered text": in_dmn_cell('> "c"', "source"),
    "range of text": in_dmn_cell('["a".."d"]', "source"),
    "quantifier": in_dmn_cell("some x in [1] satisfies x > ?"),
    "filter": in_dmn_cell("? > [1, 2][item > 1]"),
    "context": in_dmn_cell("? > {a: 1}.a"),
    "instance of": in_dmn_cell("? instance of number"),
    "condition without ?": in_dmn_cell("age > 5"),
    "collect": in_dmn_table("FIRST", "COLLECT", "COLLECT"),
    "priority": in_dmn_table("FIRST", "PRIORITY", "PRIORITY"),
    "rule order": in_dmn_table("FIRST", "RULE ORDER", "RULE ORDER"),
    "another language": in_dmn_table("<outputEntry", '<outputEntry expressionLanguage="groovy"', "true"),
    "date type": in_dmn_table("<inputExpression", '<inputExpression typeRef="date"', "date"),
    "no input expression": in_dmn_table("<text>age</text>", "<text/>", "<input>"),
    "boxed context": (dmn(decision("ok", "<context/>")), "<context"),
    "invocation": (dmn(decision("ok", "<invocation/>")), "<invocation"),
    "imported decision": (dmn(decision("ok", "true", ["X"])).replace("#id_X", "urn:other#id_X"), "urn:other"),
    "name with two meanings": (dmn(decision("ok", "age > 1", ["age"]), decision("age", "5")), "ok"),
}


@pytest.mark.parametrize(
    ("name", "text", "term"),
    [
        pytest.param(name, *case, id=f"{name}: {kind}")
        for name, cases in (("p.json", ZEN), ("p.dmn", DMN))
        for kind, case in cases.items()
    ],
)
def test_a_policy_outside_the_fragment_is_refused_where_it_is_written(tmp_path, name, text, term):
    fields = FIELDS | {"volume": {"min": 0, "max": 1000, "scale": "log"}}
    with pytest.raises(UnsupportedPolicyError, match="cage train") as refusal:
        gate_over(tmp_path, name, text, fields=fields, budget={"epsilon": 0.1})
    assert refusal.value.file == str(tmp_path / name)
    assert term in unescape(text.splitlines()[refusal.value.line - 1])
    assert term in refusal.value.message.partition(": This cannot")[0]
