"""Marble's public API, version 1. Every POST stores a decision, so none is ever sent twice."""

from typing import Any, Literal, TypeVar
from urllib.parse import urlsplit
from uuid import UUID

import httpx
from pydantic import BaseModel, ValidationError

from cage_agents.errors import CageError, quote
from cage_integrations.toolkit import RejectedError

Reply = TypeVar("Reply", bound=BaseModel)

_MOST_PAGES = 100


class _Scenario(BaseModel):
    id: UUID


class _Trigger(BaseModel):
    object_id: str


class StoredDecision(BaseModel):
    id: UUID
    outcome: Literal["approve", "review", "block_and_review", "decline"]
    scenario: _Scenario
    trigger_object: _Trigger
    created_at: str


class _Pagination(BaseModel):
    has_more: bool = False
    next_page_id: str | None = None


class _Many(BaseModel):
    data: list[StoredDecision]
    pagination: _Pagination = _Pagination()


class _One(BaseModel):
    data: StoredDecision


class Marble:
    """One scenario on one server."""

    def __init__(self, url: str, api_key: str, scenario_id: str, timeout: float) -> None:
        try:
            self.scenario_id = UUID(scenario_id)
        except ValueError:
            raise CageError(f"scenario_id is {quote(scenario_id)}. Give the scenario's UUID.") from None
        if not (host := _host_of(url)):
            raise CageError(f"url is {quote(url)}. Give the address of Marble's API, from https://.")
        if not (api_key and api_key.isascii() and api_key.isprintable() and api_key == api_key.strip()):
            raise CageError("api_key is empty, or holds a space at an end or a character that no header can.")
        self._url = url.rstrip("/").removesuffix("/v1") + "/v1/decisions"
        self._headers = {"X-API-KEY": api_key, "Content-Type": "application/json"}
        self._timeout = timeout
        self._is_local = host in ("localhost", "127.0.0.1", "::1")
        self._tls = httpx.create_ssl_context()  # once: it takes longer than a request

    def decide(self, trigger_object: str) -> list[StoredDecision]:
        """Store a decision on this JSON object. There is none if the scenario's trigger does not match."""
        body = f'{{"scenario_id": "{self.scenario_id}", "trigger_object": {trigger_object}}}'
        return self._request("POST", "", _Many, content=body).data

    def decision(self, decision_id: UUID) -> StoredDecision:
        return self._request("GET", f"/{decision_id}", _One).data

    def decisions_on(self, object_id: str) -> list[StoredDecision]:
        """Those of the last 30 days."""
        query = {"scenario_id": str(self.scenario_id), "trigger_object_id": object_id, "limit": "100"}
        found: list[StoredDecision] = []
        for _ in range(_MOST_PAGES):
            page = self._request("GET", "", _Many, params=query)
            found += page.data
            if not page.pagination.has_more:
                return found
            query["after"] = page.pagination.next_page_id or ""
        raise CageError(f"Marble lists more than {_MOST_PAGES} pages of decisions on {quote(object_id)}.")

    def _request(self, method: str, path: str, reply: type[Reply], **options: Any) -> Reply:
        try:
            response = httpx.request(
                method,
                self._url + path,
                headers=self._headers,
                timeout=self._timeout,
                verify=self._tls,
                trust_env=not self._is_local,  # an HTTP proxy's loopback is not ours
                **options,
            )
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise RejectedError(f"Marble could not be reached ({type(error).__name__}).") from None
        except httpx.HTTPError as error:
            raise CageError(f"Marble did not answer ({type(error).__name__}).") from None
        if not response.is_success:
            is_final = response.is_client_error and response.status_code != 408
            message = f"Marble answered {response.status_code}: {quote(response.text, 300)}."
            raise (RejectedError if is_final else CageError)(message)
        try:
            return reply.model_validate_json(response.content)
        except ValidationError as error:
            place = ".".join(map(str, error.errors()[0]["loc"])) or "the top"
            raise CageError(f"Marble's answer does not follow its API, at {place}.") from None


def _host_of(url: str) -> str | None:
    try:
        return urlsplit(url).hostname if url.startswith(("https://", "http://")) else None
    except ValueError:
        return None
