"""Plain functions as LangChain tools, and the errors that they report."""

import functools
from collections.abc import Callable
from typing import Any

from langchain_core.tools import BaseTool, StructuredTool, ToolException

from cage_agents.errors import CageError
from cage_agents.runtime import NoEffectError


class RejectedError(CageError, NoEffectError, ToolException):
    """The request was turned down, or never sent. Nothing changed, so a gate gives its claim back."""


def as_tools(*functions: Callable[..., Any]) -> list[BaseTool]:
    """A CageError becomes an error message that the model can act on. Any other ends the run."""
    return [StructuredTool.from_function(_reporting(f), handle_tool_error=True) for f in functions]


def _reporting(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except RejectedError:
            raise
        except CageError as error:
            raise ToolException(str(error)) from error

    return call
