"""How a server's calls and results look to the gate."""

from collections.abc import Mapping
from typing import Any


class Adapter:
    """For servers that answer with structured content, or with JSON text."""

    def arguments(self, tool: str, args: Mapping[str, Any]) -> Mapping[str, Any]:
        """What the gate reads as `args`. The server gets the client's own."""
        return args

    def data(self, tool: str, args: Mapping[str, Any], result: Mapping[str, Any]) -> Any:
        """The part of a successful result that holds the record."""
        if (structured := result.get("structuredContent")) is not None:
            return "", {"structured_content": structured}
        return [{"type": "text", "text": text} for text in texts_of(result.get("content"))] or ""


def texts_of(content: Any) -> list[str]:
    blocks = [block for block in content if isinstance(block, dict)] if isinstance(content, list) else []
    return [b["text"] for b in blocks if b.get("type") == "text" and isinstance(b.get("text"), str)]
