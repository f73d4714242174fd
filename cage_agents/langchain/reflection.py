import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Method = TypeVar("Method", bound=Callable[..., Any])


def inspected_once(method: Method) -> Method:
    """LangChain works out a hook's signature and type hints on every call, which costs more than a decision.

    This stores the signature, and drops the hints: none of them asks for anything to be injected.
    """
    method.__signature__ = inspect.signature(method)  # type: ignore[attr-defined]
    method.__annotations__ = {}
    return method
