"""LangGraph runs a node again from the top, after a pause in it or a failure of it."""

import pytest
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.types import Command, RetryPolicy, interrupt

from cage_agents.langchain import protect
from tests.langchain.support import APPROVE, bare, pay, read
from tests.runtime.support import make_gate

THREAD = {"configurable": {"thread_id": "main"}}


def one_node(function, checkpointer=None, **options):
    builder = StateGraph(MessagesState).add_node("work", function, **options)
    return builder.add_edge(START, "work").compile(checkpointer)


@pytest.fixture
def asking(bank):
    """A bank whose payment asks a question of its own first."""
    paying = bank.pay.func
    bank.pay.func = lambda transaction_id, amount: interrupt("Sure?") and paying(transaction_id, amount)
    return bank


@pytest.mark.parametrize("once", ["per_reading", False])
def test_a_resume_does_not_repeat_calls_that_have_no_id(bank, checkpointer, once):
    screen, approve, _ = protect(bank.tools, make_gate(once=once), review=True)

    def work(state):
        for key in ("R", "R", "C"):
            screen.invoke(read(key)["args"])
            approve.invoke(pay(key)["args"])

    graph = one_node(work, checkpointer)
    graph.invoke({"messages": []}, THREAD)
    assert bank.paid == [("R", 120)] * 2
    graph.invoke(bare(APPROVE), THREAD)
    assert bank.paid == [("R", 120), ("R", 120), ("C", 120)]


def test_a_retry_does_not_repeat_a_call_that_has_no_id(bank):
    (screen, approve, _), failures = protect(bank.tools, make_gate(once=False)), [TimeoutError()]

    def work(state):
        if "no reading" in approve.invoke(pay("R")["args"]):
            screen.invoke(read("R")["args"])
            approve.invoke(pay("R")["args"])
        if failures:
            raise failures.pop()

    graph = one_node(work, retry_policy=RetryPolicy(retry_on=TimeoutError, initial_interval=0, jitter=False))
    graph.invoke({"messages": []})
    assert (bank.paid, failures) == ([("R", 120)], [])


@pytest.mark.parametrize("once", ["per_key", "per_reading", False])
def test_a_tool_that_asks_first_runs_once_after_its_review(durable, asking, once):
    agent = durable(make_gate(once=once, limits=[{"count": 1}]))
    agent.run(read("C"), pay("C"))
    agent.send(bare(APPROVE))
    assert (asking.paid, [row.outcome for row in agent.store.unsettled()]) == ([], ["paused"])
    agent.send(Command(resume="yes"))
    assert (asking.paid, agent.store.unsettled()) == ([("C", 120)], [])


def test_a_tool_that_has_paused_keeps_its_key_and_its_share_of_a_limit(durable, bank):
    bank.after_paying = lambda: interrupt("Shall I send a receipt?")
    agent = durable(make_gate(limits=[{"count": 1, "per": "all"}]))
    agent.run(read("R1"), pay("R1"))
    for thread in ("main", "other"):
        agent.config = {"configurable": {"thread_id": thread}}
        agent.run([read("R1"), read("R2")], pay("R1"), pay("R2"))
        assert agent.reasons[-2:] == ["already_used", "over_limit"]
    assert bank.paid == [("R1", 120)]


def test_a_pause_that_was_abandoned_can_be_settled(durable, asking):
    agent = durable()
    agent.run(read("R"), pay("R"))
    agent.store.settle(agent.store.unsettled()[0].id, happened=False)
    agent.run(pay("R"))
    agent.send(Command(resume="yes"))
    assert asking.paid == [("R", 120)]
