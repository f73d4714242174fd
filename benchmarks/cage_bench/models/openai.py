"""A model behind OpenAI's chat protocol, as llama.cpp, vLLM and others serve it."""

import json
import os
from collections import deque
from typing import Any

import httpx

from cage_agents import CageError
from cage_agents.errors import suggest
from cage_bench.models import http
from cage_bench.models.wire import Call, Decoding, Reply, Request, Turn


class OpenAIClient:
    advice = "Start the server, or name another with --host."

    def __init__(self, model: str, host: str | None, decoding: Decoding, timeout: float) -> None:
        if not (address := host or os.environ.get("OPENAI_BASE_URL")):
            raise CageError(f"openai:{model} needs its server. Add --host, such as http://127.0.0.1:8080/v1.")
        url = httpx.URL(address if "://" in address else f"http://{address}")
        self.host = http.checked(url.copy_with(path="/v1") if url.path == "/" else url)
        self._model = model
        self._client = httpx.Client(
            base_url=self.host, timeout=timeout, auth=http.authorise(host, "OPENAI_API_KEY")
        )
        self._options = {
            "model": model,
            "seed": decoding.seed,
            "temperature": decoding.temperature,
            "max_tokens": decoding.max_tokens,
        }

    def check(self, *, needs_tools: bool) -> None:
        with http.transport_errors():
            answer = self._client.get("models")
            listed = [entry["id"] for entry in answer.json()["data"]] if answer.is_success else []
            if self._model in listed:
                return
            # llama.cpp lists a file's path, and answers to any name. Only a request can tell.
            probe = {"messages": [{"role": "user", "content": "Hi"}], "max_tokens": 1}
            answer = self._client.post("chat/completions", json=self._options | probe)
        if listed and answer.status_code in (400, 404):
            raise CageError(f"{self.host} has no model {self._model}. {suggest(self._model, listed)}")
        if not answer.is_success:
            raise http.refusal(answer.status_code, answer.text, self.host)

    def send(self, request: Request) -> Reply:
        body: dict[str, Any] = self._options | {"messages": _messages(request.turns)}
        if request.tools:
            body["tools"] = request.tools
        if request.schema:
            schema = {"name": "reply", "schema": request.schema}
            body["response_format"] = {"type": "json_schema", "json_schema": schema}
        with http.transport_errors():
            # As ASCII, because a model's own text may hold half of a surrogate pair.
            answer = self._client.post(
                "chat/completions", content=json.dumps(body), headers={"content-type": "application/json"}
            )
            if not answer.is_success:
                raise http.refusal(answer.status_code, answer.text, self.host)
            choice = answer.json()["choices"][0]
            functions = [call["function"] for call in choice["message"].get("tool_calls") or ()]
            calls = [Call(name=str(f["name"]), arguments=f["arguments"]) for f in functions]
            content = str(choice["message"].get("content") or "")
            return Reply(content, calls, is_truncated=choice.get("finish_reason") == "length")

    def close(self) -> None:
        self._client.close()


def _messages(turns: list[Turn]) -> list[dict[str, Any]]:
    messages, unanswered = [], deque[str]()
    for position, turn in enumerate(turns):
        message: dict[str, Any] = {"role": turn["role"], "content": turn["content"]}
        for index, call in enumerate(turn.get("calls", ())):
            # Some servers insist on nine letters or digits.
            unanswered.append(f"call{position:02}{index:03}")
            function = {"name": call["name"], "arguments": json.dumps(call["arguments"])}
            message.setdefault("tool_calls", []).append(
                {"id": unanswered[-1], "type": "function", "function": function}
            )
        if turn["role"] == "tool":
            message["tool_call_id"] = unanswered.popleft()
        messages.append(message)
    return messages
