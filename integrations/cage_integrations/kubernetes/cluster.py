"""One namespace, through the official client. Everything is plain JSON, as the API server sent it."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import ValidationError

from cage_agents.errors import CageError, quote, require, suggest
from cage_integrations.toolkit import RejectedError

Kind = Literal["Deployment", "StatefulSet"]
Operation = Literal["create", "patch", "scale"]
Json = dict[str, Any]

_IN_METHOD_NAMES = {"Deployment": "deployment", "StatefulSet": "stateful_set"}
_NAME = re.compile(r"[a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?")


@dataclass(frozen=True)
class Change:
    """One request that writes to a workload."""

    operation: Operation
    kind: str
    name: str
    body: Json


class Cluster:
    def __init__(self, api_client: Any, namespace: str, timeout: float) -> None:
        client = require("kubernetes.client", "kubernetes")
        # Given None, the client would fall back on whichever cluster is the process's default.
        if not isinstance(api_client, client.ApiClient):
            raise CageError(f"api_client is {quote(api_client)}. Give a kubernetes.client.ApiClient.")
        self.namespace = checked_name(namespace)
        self._apps, self._core = client.AppsV1Api(api_client), client.CoreV1Api(api_client)
        self._api_error = client.ApiException
        self._network_error = require("urllib3.exceptions", "kubernetes").HTTPError
        self._timeout = timeout

    def config_map(self, namespace: str, name: str) -> Json:
        return self._call(self._core.read_namespaced_config_map, name, namespace).get("data") or {}

    def limit_ranges(self) -> list[Json]:
        return self._call(self._core.list_namespaced_limit_range, self.namespace).get("items") or []

    def read(self, kind: str, name: str) -> Json:
        return self._call(self._method("read_namespaced_{}", kind), checked_name(name), self.namespace)

    def send(self, change: Change, *, dry_run: bool = False) -> Json:
        options = {"body": change.body, **({"dry_run": "All"} if dry_run else {})}
        name = checked_name(change.name)
        if change.operation == "create":
            return self._call(self._method("create_namespaced_{}", change.kind), self.namespace, **options)
        template = "patch_namespaced_{}_scale" if change.operation == "scale" else "patch_namespaced_{}"
        return self._call(self._method(template, change.kind), name, self.namespace, **options)

    def _method(self, template: str, kind: object) -> Any:
        if not isinstance(kind, str) or kind not in _IN_METHOD_NAMES:
            raise CageError(f"The kind {quote(kind)} is not supported. {suggest(kind, _IN_METHOD_NAMES)}")
        return getattr(self._apps, template.format(_IN_METHOD_NAMES[kind]))

    def _call(self, method: Callable[..., Any], *args: str, **options: Any) -> Json:
        # The client's models would drop the fields that they don't know, such as newer kinds of request.
        try:
            response = method(*args, **options, _preload_content=False, _request_timeout=self._timeout)
            status, body = response.status, response.data
        except self._api_error as error:
            status, body = error.status, error.body or error.reason
        except self._network_error as error:
            raise CageError(f"Kubernetes did not answer ({type(error).__name__}).") from None
        except ValidationError as error:
            raise RejectedError(
                f"The Kubernetes client refused the request: {quote(str(error), 400)}"
            ) from None
        if 200 <= status < 300:
            found: Json = json.loads(body)
            return found
        is_final = 400 <= status < 500 and status != 408
        raise (RejectedError if is_final else CageError)(f"Kubernetes answered {status}: {_message(body)}")


def checked_name(name: object) -> str:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise CageError(
            f"{quote(name)} is not a Kubernetes name. Use lower-case letters, digits, - and dots."
        )
    return name


def _message(body: Any) -> str:
    try:
        return quote(json.loads(body)["message"], 400)
    except (ValueError, TypeError, KeyError):
        return quote(body, 400)
