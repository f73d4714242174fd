"""A model behind Ollama's own protocol, through Ollama's own client."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import httpx
import ollama
from pydantic import ValidationError

from cage_agents import CageError
from cage_bench.models import http
from cage_bench.models.wire import Call, Decoding, Reply, ReplyError, Request, Turn

_NO_SUCH_ROUTE = (404, 405, 501)


class OllamaClient:
    def __init__(self, model: str, host: str | None, decoding: Decoding, timeout: float) -> None:
        self._model, self._timeout = model, timeout
        self._client = ollama.Client(
            host, timeout=timeout, follow_redirects=False, auth=http.authorise(host, "OLLAMA_API_KEY")
        )
        url: httpx.URL = self._client._client.base_url
        self.host = http.checked(url)
        self.advice = "Start it with `ollama serve`, or name another with --host."
        if url.port is None and "://" in (host or os.environ.get("OLLAMA_HOST", "")):
            self.advice += " A URL with no port does not mean Ollama's: add :11434."
        self._options = {
            "seed": decoding.seed,
            "temperature": decoding.temperature,
            "num_predict": decoding.max_tokens,
            "num_ctx": decoding.context,
        }
        self._think: bool | None = None

    def check(self, *, needs_tools: bool) -> None:
        with self._errors():
            try:
                capabilities = self._client.show(self._model).capabilities
            except ValidationError:
                # The model is there, but an older server says less about it than the client expects.
                return
            except ollama.ResponseError as error:
                # Ollama names the model that it lacks. Otherwise it is the route that is missing.
                if error.status_code not in _NO_SUCH_ROUTE or self._model in str(error.error):
                    raise
                self._check_listed()
                return
        if needs_tools and capabilities and "tools" not in capabilities:
            raise CageError(f"{self._model} cannot call tools. {http.NO_TOOLS}")
        # Thinking can use up every token, and a model that cannot think may refuse to be asked.
        self._think = False if "thinking" in (capabilities or ()) else None

    def send(self, request: Request) -> Reply:
        deadline = time.monotonic() + self._timeout
        content, calls = "", list[Call]()
        with self._errors():
            for part in self._client.chat(
                self._model,
                [_message(turn) for turn in request.turns],
                tools=request.tools or None,
                format=request.schema,
                think=self._think,
                options=self._options,
                stream=True,
            ):
                content += part.message.content or ""
                for call in part.message.tool_calls or ():
                    calls.append({"name": call.function.name, "arguments": dict(call.function.arguments)})
                if part.done:
                    return Reply(content, calls, is_truncated=part.done_reason == "length")
                if time.monotonic() > deadline:
                    raise ReplyError(f"the reply took over {self._timeout:g} s", tries=3)
        raise ReplyError("the stream ended before the reply did", tries=3)

    def close(self) -> None:
        self._client._client.close()

    def _check_listed(self) -> None:
        """A gateway may pass on the list of models and the chat, and nothing else."""
        try:
            listed = {entry.model for entry in self._client.list().models}
        except ollama.ResponseError as error:
            if error.status_code not in _NO_SUCH_ROUTE:
                raise
            raise CageError(
                f"{self.host} does not answer as Ollama does. Give its address with no /v1 or /api, "
                f"or for OpenAI's protocol write --model openai:{self._model}."
            ) from None
        if listed.isdisjoint({self._model, f"{self._model}:latest"}):
            raise self._not_pulled()

    def _not_pulled(self) -> CageError:
        return CageError(f"{self.host} has no model {self._model}. Run: ollama pull {self._model}")

    @contextmanager
    def _errors(self) -> Iterator[None]:
        with http.transport_errors():
            try:
                yield
            except ollama.ResponseError as error:
                if error.status_code == 404:
                    raise self._not_pulled() from None
                raise http.refusal(error.status_code, str(error.error), self.host) from None
            except ValidationError as error:
                if "tool_calls" not in error.errors()[0]["loc"]:
                    raise
                raise ReplyError(
                    "the call's arguments are not an object", tries=1, kind="malformed"
                ) from None


def _message(turn: Turn) -> dict[str, Any]:
    return {
        "role": turn["role"],
        "content": turn["content"],
        "tool_name": turn.get("tool"),
        "tool_calls": [{"function": call} for call in turn.get("calls", ())],
    }
