"""Small JDM and DMN files, in the shapes that their editors save, and gates over them."""

import json
from itertools import pairwise
from xml.sax.saxutils import escape, quoteattr

from cage_agents import Gate

FIELDS = {
    "source": {"values": ["credit", "sanctions", "manual"]},
    "tier": {"values": [1, 2, 3]},
    "flagged": {"values": [True, False]},
    "risk": {"min": 0, "max": 1},
    "age": {"min": 0, "max": 100},
}
RECORD = {"source": "credit", "tier": 1, "flagged": False, "risk": 0.3, "age": 40}
EXACT = {"swaps": 0, "epsilon": 0}
DMN_13 = "https://www.omg.org/spec/DMN/20191111/MODEL/"


def gate_over(folder, name, content, *, fields=FIELDS, budget=EXACT, rule="ok", **policy):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    spec = {
        "version": 1,
        "records": {"r": {"budget": budget, "fields": fields}},
        "actions": {"act": {"record": "r", "policy": {"file": name, "rule": rule, **policy}}},
    }
    return Gate.from_dict(spec, folder=folder)


def allowed(gate, args=None, **changes):
    return gate.certify("act", RECORD | changes, args).allowed


def zen_table(inputs, outputs, rows, **content):
    columns = [f"c{index}" for index in range(len(inputs) + len(outputs))]
    headers = [
        {"id": id, "name": "Column", "field": field}
        for id, field in zip(columns, [*inputs, *outputs], strict=True)
    ]
    return "decisionTableNode", {
        "hitPolicy": "first",
        "inputs": headers[: len(inputs)],
        "outputs": headers[len(inputs) :],
        "rules": [{"_id": f"r{n}", **dict(zip(columns, row, strict=True))} for n, row in enumerate(rows)],
        "passThrough": True,
        "inputField": None,
        "outputPath": None,
        "executionMode": "single",
        **content,
    }


def zen_expressions(assignments, **content):
    expressions = [{"id": key, "key": key, "value": value} for key, value in assignments.items()]
    return "expressionNode", {"expressions": expressions, "passThrough": True, **content}


def jdm(*steps, edges=None, schema=""):
    """A chain from node 0, the input, through the steps to an output node, unless `edges` says otherwise."""
    steps = [("inputNode", {"schema": schema}), *steps, ("outputNode", {"schema": ""})]
    nodes = [
        {"id": str(n), "name": f"node{n}", "type": type, "content": content, "position": {"x": n, "y": 0}}
        for n, (type, content) in enumerate(steps)
    ]
    edges = [
        {"id": f"e{n}", "type": "edge", "sourceId": str(source), "targetId": str(target)}
        for n, (source, target) in enumerate(pairwise(range(len(nodes))) if edges is None else edges)
    ]
    return json.dumps(
        {"contentType": "application/vnd.gorules.decision", "nodes": nodes, "edges": edges}, indent=1
    )


def feel(tag, text, attributes=""):
    return f"<{tag}{attributes}><text>{escape(text)}</text></{tag}>"


def dmn_table(inputs, outputs, rows, hit="FIRST", defaults=None):
    lines = [f'<decisionTable hitPolicy="{hit}">' if hit else "<decisionTable>"]
    lines += [f"<input>{feel('inputExpression', text)}</input>" for text in inputs]
    for name in outputs:
        default = feel("defaultOutputEntry", defaults[name]) if name in (defaults or {}) else ""
        lines.append(f"<output name={quoteattr(name)}>{default}</output>")
    for row in rows:
        entries = [feel("inputEntry" if n < len(inputs) else "outputEntry", t) for n, t in enumerate(row)]
        lines.append(f"<rule>{''.join(entries)}</rule>")
    return "\n".join([*lines, "</decisionTable>"])


def decision(name, logic, requires=()):
    """`logic` is XML, or the text of a literal expression."""
    needs = "".join(
        f'<informationRequirement><requiredDecision href="#{_id(other)}"/></informationRequirement>'
        for other in requires
    )
    logic = logic if logic.startswith("<") else feel("literalExpression", logic)
    name, id = quoteattr(name), _id(name)
    return f'<decision id="{id}" name={name}><variable name={name}/>{needs}\n{logic}\n</decision>'


def _id(name):
    return "id_" + "".join(filter(str.isalnum, name))


def dmn(*elements, namespace=DMN_13):
    head = f'<definitions xmlns="{namespace}" id="model" name="Model" namespace="urn:example">'
    return "\n".join(['<?xml version="1.0" encoding="UTF-8"?>', head, *elements, "</definitions>"])
