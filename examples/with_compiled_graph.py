"""Gate an agent that other code has already built."""

from bank import gate, model, print_refusals, task, tools
from langchain.agents import create_agent

from cage_agents.langchain import protect_graph

agent = create_agent(model, tools)

protect_graph(agent, gate)
print_refusals(agent.invoke(task))
