"""The hook for a graph that is already compiled."""

from collections.abc import Iterator
from typing import Any, TypeVar, Unpack

from langgraph.prebuilt import ToolNode
from langgraph.pregel import Pregel

from cage_agents.errors import CageError, quote
from cage_agents.gate import Gate
from cage_agents.langchain.hook import Hook
from cage_agents.langchain.passage import HookOptions
from cage_agents.langchain.tool_node import CageToolNode

Graph = TypeVar("Graph", bound=Pregel[Any, Any, Any, Any])


def protect_graph(
    graph: Graph, gate: Gate, *, partial: bool = False, **options: Unpack[HookOptions]
) -> Graph:
    """Gate every ToolNode of a compiled graph and of its subgraphs, in place, and return the graph.

    Raises CageError, and changes nothing, unless their tools fit the gate.
    """
    if not isinstance(graph, Pregel):
        raise CageError(f"protect_graph takes a compiled graph, not {quote(graph)}. Call compile() first.")
    found = list(_tool_nodes(graph))
    if not found:
        raise CageError("The graph has no ToolNode to gate. Use protect on its tools, or CageNodes.")
    hook = Hook(gate, **options)
    hook.check([tool for _, _, node in found for tool in node.tools_by_name.values()], partial=partial)
    for owner, name, node in found:
        owner.nodes[name] = owner.nodes[name].copy({"bound": CageToolNode._replacing(node, hook)})
    return graph


def _tool_nodes(
    graph: Pregel[Any, Any, Any, Any],
) -> Iterator[tuple[Pregel[Any, Any, Any, Any], str, ToolNode]]:
    for name, node in graph.nodes.items():
        if type(node.bound) in (ToolNode, CageToolNode):
            assert isinstance(node.bound, ToolNode)
            yield graph, name, node.bound
        elif _hides_a_tool_node(node.bound):
            raise CageError(
                f"The node {quote(name)} is a subclassed or wrapped ToolNode, which cannot be replaced. "
                "Use protect on its tools before building the graph."
            )
        for subgraph in node.subgraphs:
            if isinstance(subgraph, Pregel):
                yield from _tool_nodes(subgraph)


def _hides_a_tool_node(runnable: Any) -> bool:
    """Behind with_config, with_retry, with_fallbacks or a pipe."""
    inner = [
        getattr(runnable, "bound", None),
        getattr(runnable, "runnable", None),
        *getattr(runnable, "steps", ()),
    ]
    return isinstance(runnable, ToolNode) or any(
        _hides_a_tool_node(part) for part in inner if part is not None
    )
