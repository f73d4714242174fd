"""A bank whose tools have real effects, and an agent for it behind each hook."""

import asyncio
from collections import defaultdict

from langchain.agents import create_agent
from langchain_core.messages import HumanMessage, ToolMessage
from langchain_core.tools import tool
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.prebuilt import ToolNode, tools_condition
from langgraph.types import Command

from cage_agents.langchain import (
    CageMiddleware,
    CageToolNode,
    MemoryStore,
    ScriptedChatModel,
    protect,
    protect_graph,
    tool_call,
)
from tests.runtime.support import DOUBTFUL, PAY, SAFE, SCREEN, UNSAFE, make_gate, screening

HOOKS = ("middleware", "tool_node", "protect", "compiled")
APPROVE, REJECT = {"type": "approve"}, {"type": "reject", "message": "not today"}


def read(key):
    return tool_call(SCREEN, transaction_id=key)


def pay(key, amount=120):
    return tool_call(PAY, transaction_id=key, amount=amount)


def edit(key, amount, name=PAY):
    return {
        "type": "edit",
        "edited_action": {"name": name, "args": {"transaction_id": key, "amount": amount}},
    }


def bare(*decisions):
    return Command(resume={"decisions": list(decisions)})


class Bank:
    """A key's first letter is its category: R is safe, C is a joint gap and U is unsafe."""

    def __init__(self):
        self.paid, self.reads, self.handed_over, self.scores = [], defaultdict(int), [], {}
        self.after_paying = lambda: "paid"

        @tool
        def screen_transaction(transaction_id: str):
            """Screen a transaction."""
            self.reads[transaction_id] += 1
            usual = {"R": SAFE, "C": DOUBTFUL, "U": UNSAFE}[transaction_id[0]]
            return screening(transaction_id, self.scores.get(transaction_id, usual))

        @tool
        def approve_transaction(transaction_id: str, amount: float):
            """Pay a transaction."""
            self.paid.append((transaction_id, amount))
            return self.after_paying()

        @tool
        def manual_review(transaction_id: str):
            """Hand a transaction to a person."""
            self.handed_over.append(transaction_id)
            return "queued"

        self.screen, self.pay, self.hand_over = screen_transaction, approve_transaction, manual_review

    @property
    def tools(self):
        return [self.screen, self.pay, self.hand_over]


def loop(model, tool_node, checkpointer=None):
    builder = StateGraph(MessagesState)
    builder.add_node("model", lambda state: {"messages": model.invoke(state["messages"])})
    builder.add_node("tools", tool_node)
    builder.add_edge(START, "model").add_edge("tools", "model")
    return builder.add_conditional_edges("model", tools_condition).compile(checkpointer)


class Agent:
    """`protect` is put in a plain ToolNode, the host that helps it least, unless there is middleware."""

    def __init__(
        self, hook, tools, gate=None, *, checkpointer=None, middleware=(), is_async=False, **options
    ):
        gate, self.is_async, self.model = gate or make_gate(), is_async, ScriptedChatModel([])
        self.store = options.setdefault("store", MemoryStore())
        self.config = {"configurable": {"thread_id": "main"}} if checkpointer else {}

        def agent(tools, *first):
            return create_agent(
                self.model, tools, middleware=[*first, *middleware], checkpointer=checkpointer
            )

        if hook == "middleware":
            self.graph = agent(tools, CageMiddleware(gate, **options))
        elif hook == "compiled":
            self.graph = protect_graph(agent(tools), gate, **options)
        elif hook == "tool_node":
            self.graph = loop(self.model, CageToolNode(tools, gate, **options), checkpointer)
        elif middleware:
            self.graph = agent(protect(tools, gate, **options))
        else:
            self.graph = loop(self.model, ToolNode(protect(tools, gate, **options)), checkpointer)

    def run(self, *turns, history=()):
        self.model.script = turns
        return self.send({"messages": [*history, HumanMessage("Go on.")]})

    def send(self, given, config=None):
        config = config or self.config
        self.result = (
            asyncio.run(self.graph.ainvoke(given, config))
            if self.is_async
            else self.graph.invoke(given, config)
        )
        if "__interrupt__" not in self.result:
            assert_each_call_has_one_reply(self.result["messages"])
        return self.result

    @property
    def replies(self):
        return [message for message in self.result["messages"] if isinstance(message, ToolMessage)]

    @property
    def reasons(self):
        return [row.reason for row in self.store.log()]


def assert_each_call_has_one_reply(messages):
    start = max(index for index, message in enumerate(messages) if isinstance(message, HumanMessage))
    calls = [call["id"] for message in messages[start:] for call in getattr(message, "tool_calls", ())]
    replies = [message.tool_call_id for message in messages[start:] if isinstance(message, ToolMessage)]
    assert sorted(calls) == sorted(replies)
