"""What both clients make of HTTP: which failures are worth another try, and where a key may go."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import httpx

from cage_agents import CageError
from cage_bench.models.wire import ReplyError, UnreachableError

KEY_FOR_HOSTS = "CAGE_BENCH_API_KEY"
NO_TOOLS = "Add --constrain, which asks for JSON in place of a tool call."


def authorise(host: str | None, usual_variable: str) -> Callable[[httpx.Request], httpx.Request]:
    """The usual key goes only to the environment's own host. One named by --host gets a key of its own."""
    key = os.environ.get(KEY_FOR_HOSTS if host else usual_variable, "").strip()

    def sign(request: httpx.Request) -> httpx.Request:
        request.headers.pop("authorization", None)
        if key:
            request.headers["authorization"] = f"Bearer {key}"
        return request

    return sign


def checked(url: httpx.URL) -> str:
    if url.scheme not in ("http", "https") or not url.host or url.userinfo:
        raise CageError(
            f"Write a host like http://127.0.0.1:11434. A key goes in {KEY_FOR_HOSTS}, not in it."
        )
    return str(url).rstrip("/")


def refusal(status: int, detail: str, host: str) -> Exception:
    """The error for a status that is not 200. An error line after a 200 has the status -1."""
    if status in (408, 429, 502, 503, 504):
        return ReplyError(f"HTTP {status}: {detail}", tries=5)
    if status >= 500 or status == -1:
        # A server that cannot parse its model's tool call will fail the same way each time.
        is_models_fault = "pars" in detail.lower() or "tool call" in detail.lower()
        return ReplyError(detail, tries=2, kind="malformed" if is_models_fault else "server")
    if status in (401, 403):
        fix = f"For a --host, put its key in {KEY_FOR_HOSTS}."
    else:
        fix = NO_TOOLS if "tool" in detail.lower() else "Check --host and --model."
    return CageError(f"{host} refused the request (HTTP {status}: {detail[:300].strip()}). {fix}")


@contextmanager
def transport_errors() -> Iterator[None]:
    try:
        yield
    except (ConnectionError, httpx.ConnectError, httpx.ConnectTimeout) as error:
        raise UnreachableError("no connection", tries=3) from error
    except httpx.RequestError as error:
        raise ReplyError(f"{type(error).__name__}: {error}", tries=3) from error
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise ReplyError(f"the answer is not in the protocol ({type(error).__name__})", tries=2) from error
