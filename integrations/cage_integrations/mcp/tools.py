"""The filesystem server's tools, as LangChain loads them, made readable for a gate."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from langchain_core.tools import BaseTool, InjectedToolArg, StructuredTool
from pydantic import BaseModel, Field, model_validator

from cage_agents.errors import CageError
from cage_integrations.mcp.filesystem import LIST, WRITE, listed_folder, listing_record, measure_write

_ABSOLUTE = "An absolute path."


class _ListArguments(BaseModel):
    path: str = Field(description=_ABSOLUTE)
    sortBy: Literal["name", "size"] = "name"
    folder: Annotated[str | None, InjectedToolArg] = ""

    @model_validator(mode="after")
    def _locate(self) -> Self:
        self.folder = listed_folder(self.path)
        return self


class _WriteArguments(BaseModel):
    path: str = Field(description=_ABSOLUTE)
    content: str
    folder: Annotated[str | None, InjectedToolArg] = ""
    size: Annotated[int, InjectedToolArg] = -1

    @model_validator(mode="after")
    def _measure(self) -> Self:
        found = measure_write(self.path, self.content)
        self.folder, self.size = found["folder"], found["size"]
        return self


def measured(tools: Iterable[BaseTool]) -> list[BaseTool]:
    by_name = {tool.name: tool for tool in tools}
    lister, writer = (_coroutine_of(by_name, name) for name in (LIST, WRITE))

    async def list_folder(path: str, sortBy: str = "name", **_: Any) -> Any:
        content, _artifact = await lister(path=path, sortBy=sortBy)
        return content, listing_record(path, content)

    async def write(path: str, content: str, **_: Any) -> Any:
        return await writer(path=path, content=content)

    return [
        by_name[LIST].model_copy(update={"args_schema": _ListArguments, "coroutine": list_folder}),
        by_name[WRITE].model_copy(update={"args_schema": _WriteArguments, "coroutine": write}),
    ]


def _coroutine_of(tools: dict[str, BaseTool], name: str) -> Any:
    if not isinstance(tool := tools.get(name), StructuredTool) or tool.coroutine is None:
        raise CageError(f"There is no MCP tool {name} here. Pass the filesystem server's tools, ungated.")
    return tool.coroutine
