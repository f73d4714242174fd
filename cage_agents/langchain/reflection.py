import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


def inspected_once(method: Method) -> Method:
    """LangChain works out a hook's signature and type hints on every call, which costs more than a decision.

    This binds the method with its signature ready, and drops the hints: none asks for an injected value.
    """
    unbound = inspect.signature(method)
    signature = unbound.replace(parameters=list(unbound.parameters.values())[1:])
    method.__annotations__ = {}

    def bind(self: object) -> Any:
        bound = partial(method, self)
        vars(bound)["__signature__"] = signature
        return bound

    return cast(Method, property(bind))
