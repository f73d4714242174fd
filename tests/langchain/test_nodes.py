import asyncio
from typing import Any, TypedDict

import pytest
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import END, START, StateGraph
from langgraph.types import Command

from cage_agents import CageError
from cage_agents.langchain import CageNodes, RefusedError
from tests.langchain.support import APPROVE, REJECT, bare, edit
from tests.runtime.support import PAY, SCREEN, UNSAFE, make_gate, screening

THREAD = {"configurable": {"thread_id": "main"}}


class State(TypedDict, total=False):
    key: str
    screening: Any
    refusal: str | None


def payment(state):
    return {"transaction_id": state["key"], "amount": 120}


def pipeline(bank, nodes, checkpointer=None, *, paying=None, review_goes_to="queue", refusal_key="refusal"):
    builder = StateGraph(State).add_edge(START, "screen")
    screen = nodes.node(
        SCREEN, bank.screen.func, args=lambda s: {"transaction_id": s["key"]}, result_key="screening"
    )
    builder.add_node("screen", screen)
    builder.add_node("pay", nodes.node(PAY, paying or bank.pay.func, args=payment, refusal_key=refusal_key))
    builder.add_node("queue", lambda state: bank.handed_over.append(state["key"]))
    paths = {"allow": "pay", "review": review_goes_to, "deny": END}
    return builder.add_conditional_edges("screen", nodes.router(PAY, args=payment), paths).compile(
        checkpointer
    )


@pytest.mark.parametrize("is_async", [False, True])
def test_the_router_picks_a_path_and_each_decision_is_logged_once(bank, is_async):
    async def paying(transaction_id, amount):
        bank.pay.func(transaction_id, amount)

    nodes = CageNodes(make_gate())
    graph = pipeline(bank, nodes, paying=paying if is_async else None)
    for key in "RCUR":
        result = asyncio.run(graph.ainvoke({"key": key})) if is_async else graph.invoke({"key": key})
    assert result["screening"] == screening("R")
    assert (bank.paid, bank.handed_over) == ([("R", 120)], ["C"])
    assert [row.reason for row in nodes.store.log()] == [
        "certified",
        "joint_gap",
        "unsafe_as_observed",
        "already_used",
    ]


def test_the_node_enforces_whatever_the_route_or_the_state(bank, checkpointer):
    graph = pipeline(bank, CageNodes(make_gate()), checkpointer)
    graph.invoke({"key": "U"}, THREAD)
    result = graph.invoke(Command(goto="pay", update={"screening": screening("U")}), THREAD)
    assert (bank.paid, "does not allow" in result["refusal"]) == ([], True)


def test_a_refusal_with_nowhere_to_go_is_raised(bank):
    with pytest.raises(RefusedError):
        pipeline(bank, CageNodes(make_gate()), review_goes_to="pay", refusal_key=None).invoke({"key": "C"})
    assert bank.paid == []


@pytest.mark.parametrize(
    ("decision", "paid"), [(APPROVE, [("C", 120)]), (edit("C", 7), [("C", 7)]), (REJECT, [])]
)
def test_a_node_pauses_for_review_and_runs_at_most_once(bank, checkpointer, decision, paid):
    graph = pipeline(bank, CageNodes(make_gate(), review=True), checkpointer, review_goes_to="pay")
    assert graph.invoke({"key": "C"}, THREAD)["__interrupt__"]
    paused_at = graph.get_state(THREAD).config
    graph.invoke(bare(decision), THREAD)
    graph.invoke(bare(APPROVE), paused_at)
    graph.invoke(None, paused_at)
    assert "__interrupt__" not in graph.invoke({"key": "C"}, THREAD)
    assert bank.paid == paid


def test_a_node_with_a_timeout_can_be_approved(bank):
    nodes, builder = CageNodes(make_gate(), review=True), StateGraph(State)
    builder.add_node("screen", nodes.node(SCREEN, bank.screen.func, args=lambda _: {"transaction_id": "C"}))
    builder.add_node("pay", nodes.node(PAY, bank.pay.func, args=payment), timeout=600)
    graph = builder.add_edge(START, "screen").add_edge("screen", "pay").compile(InMemorySaver())
    for given in ({"key": "C"}, bare(APPROVE)):
        asyncio.run(graph.ainvoke(given, THREAD))
    assert bank.paid == [("C", 120)]


def test_a_node_rereads_just_before_it_acts(bank):
    nodes = CageNodes(make_gate(reread=True))
    graph = pipeline(bank, nodes, review_goes_to="pay")
    scores = iter([0, UNSAFE])
    bank.scores = type("Drifting", (), {"get": lambda *_: next(scores)})()
    assert "does not allow" in graph.invoke({"key": "R"})["refusal"]
    assert bank.paid == []


def test_a_node_that_does_not_fit_the_gate_is_an_error(bank):
    nodes = CageNodes(make_gate())
    with pytest.raises(CageError, match="Did you mean 'approve_transaction'"):
        nodes.node("aprove_transaction", bank.pay.func, args=payment)
    with pytest.raises(CageError, match=r"args\.amount"):
        nodes.node(PAY, bank.screen.func, args=payment)
