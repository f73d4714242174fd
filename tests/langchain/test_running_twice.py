"""Each way in which LangGraph repeats or misroutes a call, for each hook and each checkpointer."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from langchain.agents.middleware import ToolRetryMiddleware
from langgraph.types import Command, RetryPolicy
from pydantic import ValidationError

from cage_agents import CageError
from cage_agents.langchain import pending_reviews, resume
from tests.langchain.support import APPROVE, REJECT, Agent, bare, pay, read
from tests.runtime.support import SAFE, answer, make_gate

EVERY_ONCE = pytest.mark.parametrize("once", ["per_key", False])


def keys(result):
    return [review.args["transaction_id"] for review in pending_reviews(result)]


def before_paying(agent):
    """The checkpoint from which the last payment was proposed."""
    return next(
        state for state in agent.graph.get_state_history(agent.config) if "tools" in state.next
    ).config


@EVERY_ONCE
def test_a_resume_does_not_repeat_a_finished_sibling(durable, bank, once):
    agent = durable(make_gate(once=once))
    agent.run([read("R"), read("C")], [pay("R"), read("R"), pay("C")])
    agent.send(bare(APPROVE))
    assert sorted(bank.paid) == [("C", 120), ("R", 120)]


@pytest.mark.parametrize("approved", ["C1", "C2"])
def test_one_calls_approval_never_runs_another(durable, hook, bank, approved):
    agent = durable()
    asked = keys(paused := agent.run([read("C1"), read("C2")], [pay("C1"), pay("C2")]))
    assert len(asked) == (1 if hook == "protect" else 2)
    agent.send(resume(paused, ["approve" if key == approved else "reject" for key in asked]))
    assert bank.paid == ([(approved, 120)] if approved in asked else [])
    assert sum("Propose it again" in reply.content for reply in agent.replies) == 2 - len(asked)


@EVERY_ONCE
def test_a_call_that_committed_and_timed_out_is_not_retried(durable, hook, bank, once):
    bank.after_paying = answer(TimeoutError())
    if hook == "tool_node":
        agent = durable(make_gate(once=once))
        agent.graph.retry_policy = [RetryPolicy(retry_on=TimeoutError, initial_interval=0, jitter=False)]
    else:
        agent = durable(make_gate(once=once), middleware=[ToolRetryMiddleware(initial_delay=0, jitter=False)])
    agent.run(read("R"), pay("R"), read("R"), pay("R"))
    assert bank.paid == [("R", 120)]
    assert "outcome is unknown" in agent.replies[1].content


@EVERY_ONCE
def test_concurrent_resumes_run_the_call_once(durable, bank, once):
    agent = durable(make_gate(once=once))
    command, start = resume(agent.run(read("C"), pay("C")), ["approve"]), threading.Barrier(3)
    config = agent.graph.get_state(agent.config).config

    def send(_):
        start.wait()
        agent.graph.invoke(command, config)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(send, range(3)))
    assert bank.paid == [("C", 120)]


@EVERY_ONCE
def test_resuming_an_old_checkpoint_does_not_repeat_the_call(durable, bank, clock, once):
    agent = durable(make_gate(once=once))
    agent.run(read("C"), pay("C"))
    old = before_paying(agent)
    agent.send(bare(APPROVE))
    for wait in (0, 2 * 86_400):
        clock.advance(wait)
        agent.send(bare(APPROVE), old)
    assert bank.paid == [("C", 120)]


def test_time_travel_and_forks_do_not_repeat_the_call(durable, bank):
    agent = durable()
    agent.run(read("R"), pay("R"))
    old, *_, start = before_paying(agent), *agent.graph.get_state_history(agent.config)
    for config in (old, agent.graph.update_state(old, {"messages": []}), start.config):
        agent.send(None, config)
        assert "already done" in agent.replies[-1].content
    assert bank.paid == [("R", 120)]


def test_call_ids_are_no_key_for_once(durable, bank):
    agent, same = durable(), {"id": "same"}
    agent.run([read("R1"), read("R2")], [pay("R1") | same, pay("R1") | same, pay("R2") | same], pay("R1"))
    assert sorted(bank.paid) == [("R1", 120), ("R2", 120)]


def reread_elsewhere(agent, bank, key, score):
    """Another agent of the same thread reads the key while this one is paused."""
    bank.scores[key] = score
    other = Agent("middleware", bank.tools, store=agent.store)
    other.config = agent.config
    other.run(read(key))


def test_a_reject_stands_although_the_verdict_has_turned_to_allow(durable, bank):
    agent = durable()
    agent.run(read("C"), pay("C"))
    reread_elsewhere(agent, bank, "C", SAFE)
    assert keys(agent.send(None)) == ["C"]
    agent.send(bare(REJECT))
    assert bank.paid == []
    assert "not today" in agent.replies[-1].content


@pytest.mark.parametrize("changed", [pay("C", 4999), pay("C2"), pay("R")])
def test_arguments_changed_during_a_pause_are_refused(durable, bank, changed):
    agent = durable()
    proposal = agent.run([read("C"), read("C2"), read("R")], pay("C"))["messages"][-1]
    proposal.tool_calls[0]["args"] = changed["args"]
    agent.graph.update_state(agent.config, {"messages": [proposal]})
    agent.send(bare(APPROVE))
    assert bank.paid == []
    assert "not the ones that were reviewed" in agent.replies[-1].content


def test_a_duplicated_keyed_resume_does_not_approve_the_next_call(durable, bank):
    agent = durable()
    command = resume(agent.run([read("C1"), read("C2")], pay("C1"), pay("C2")), ["approve"])
    assert keys(agent.send(command)) == keys(agent.send(command)) == ["C2"]
    assert bank.paid == [("C1", 120)]


@pytest.mark.parametrize("is_keyed", [True, False])
def test_a_newer_reading_is_asked_about_anew_and_no_old_answer_serves(durable, bank, is_keyed):
    agent = durable()
    paused = agent.run(read("C"), pay("C"))
    command = resume(paused, ["approve"]) if is_keyed else bare(APPROVE)
    reread_elsewhere(agent, bank, "C", 0.49)
    for given in (command, None, command if is_keyed else None):
        (review,) = pending_reviews(agent.send(given))
        assert "0.49" in review.description
        assert bank.paid == []
    agent.send(resume(agent.result, ["approve"]) if is_keyed else bare(APPROVE))
    assert bank.paid == [("C", 120)]


def test_a_malformed_resume_does_not_stick(durable, bank):
    agent = durable()
    (pause,) = agent.run(read("C"), pay("C"))["__interrupt__"]
    for value in (
        "yes",
        {"decisions": []},
        {"decisions": [APPROVE] * 2},
        {pause.id: {"decisions": [{"type": "ok"}]}},
    ):
        with pytest.raises(ValidationError):
            agent.send(Command(resume=value))
    assert bank.paid == []
    agent.send(bare(APPROVE))
    assert bank.paid == [("C", 120)]


def test_with_no_checkpointer_a_review_is_an_error_at_once(build, bank):
    with pytest.raises(CageError, match="checkpointer"):
        build(bank.tools, review=True).run(read("C"), pay("C"))
    assert bank.paid == []


def test_only_plain_json_goes_into_a_checkpoint(durable, bank):
    bank.scores["C"] = np.float32(0.46)
    agent = durable()
    agent.run(read("C"), pay("C"))
    (pause,) = agent.graph.get_state(agent.config).interrupts
    assert json.loads(json.dumps(pause.value)) == pause.value
    agent.send(bare(APPROVE))
    for saved in agent.graph.checkpointer.list(agent.config):
        json.dumps([value for _, channel, value in saved.pending_writes if channel == "__resume__"])
    assert bank.paid == [("C", 120)]


def test_a_person_is_not_asked_twice_about_the_same_call(durable, bank):
    agent = durable()
    assert keys(agent.run(read("C"), [pay("C"), pay("C")], pay("C"), read("C"), pay("C"))) == ["C"]
    assert "__interrupt__" not in agent.send(bare(REJECT))
    assert bank.paid == []
    assert "a person rejected it" in agent.replies[-1].content
    bank.scores["C"] = 0.45
    assert keys(agent.run(read("C"), pay("C"))) == ["C"]
