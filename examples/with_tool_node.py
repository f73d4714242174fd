"""Gate a hand-built graph by using CageToolNode where it had a ToolNode."""

from bank import gate, model, print_refusals, task, tools
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.prebuilt import tools_condition

from cage_agents.langchain import CageToolNode

builder = StateGraph(MessagesState)
builder.add_node("model", lambda state: {"messages": model.bind_tools(tools).invoke(state["messages"])})
builder.add_node("tools", CageToolNode(tools, gate))
builder.add_edge(START, "model")
builder.add_conditional_edges("model", tools_condition)
builder.add_edge("tools", "model")

print_refusals(builder.compile().invoke(task))
