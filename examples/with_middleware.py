"""Gate a `create_agent` agent with one piece of middleware."""

from bank import gate, model, print_refusals, task, tools
from langchain.agents import create_agent

from cage_agents.langchain import CageMiddleware

agent = create_agent(model, tools, middleware=[CageMiddleware(gate)])
print_refusals(agent.invoke(task))
