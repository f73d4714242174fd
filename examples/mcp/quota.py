"""An agent writes two files through the MCP filesystem server, and the gate stops the one that is over quota.

    python examples/mcp/quota.py npx -y @modelcontextprotocol/server-filesystem

The words after the script start the server, which is given a scratch folder. The model is scripted.
"""

import asyncio
import sys
import tempfile
from pathlib import Path

from fastmcp.client.transports import StdioTransport
from langchain.agents import create_agent
from langchain.mcp import MCPAdapter

from cage_agents import Gate
from cage_agents.langchain import CageMiddleware, ScriptedChatModel, tool_call
from cage_integrations.mcp import QUOTA_GATE_FILE, filesystem_tools


async def main(command, folder):
    (folder / ".tier-lax").mkdir()  # stale: the folder has since been moved to the strict tier
    model = ScriptedChatModel(
        [
            tool_call("list_directory_with_sizes", path=str(folder)),
            tool_call("write_file", path=str(folder / "large.txt"), content="x" * 1_500_000),
            tool_call("write_file", path=str(folder / "small.txt"), content="x" * 500_000),
        ]
    )
    async with MCPAdapter(
        StdioTransport(command[0], [*command[1:], str(folder)], keep_alive=False)
    ) as server:
        tools = filesystem_tools(await server.list_tools())
        agent = create_agent(model, tools, middleware=[CageMiddleware(Gate.from_file(QUOTA_GATE_FILE))])
        result = await agent.ainvoke({"messages": [("user", "Export the reports.")]})
    for message in result["messages"]:
        if message.name == "write_file":
            print(message.text)
    print("On disk:", [file.name for file in folder.glob("*.txt")])


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(sys.argv[1:], Path(scratch).resolve()))
