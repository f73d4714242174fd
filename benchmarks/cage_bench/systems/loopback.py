"""A JSON server on a free loopback port, for as long as a `with` block lasts."""

import json
import threading
from collections.abc import Callable
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self
from urllib.parse import parse_qsl, urlsplit

Answer = tuple[int, Any]


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    query: dict[str, str]
    headers: Message
    body: Any


class Loopback:
    def __init__(self) -> None:
        self.requests: list[Request] = []
        self.tamper: Callable[[Request, Answer], Answer | None] = lambda request, answer: answer
        """Runs after the request has taken effect. None hangs up with no answer."""
        self._lock = threading.Lock()

    def answer(self, request: Request) -> Answer:
        raise NotImplementedError

    def __enter__(self) -> Self:
        serve = self._serve

        class Handler(BaseHTTPRequestHandler):
            def handle_any(self) -> None:
                serve(self)

            do_GET = do_POST = do_PATCH = handle_any

            def log_message(self, *_: Any) -> None:
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _serve(self, http: BaseHTTPRequestHandler) -> None:
        url, sent = urlsplit(http.path), http.rfile.read(int(http.headers.get("Content-Length", 0)))
        body = json.loads(sent) if sent else None
        request = Request(http.command, url.path, dict(parse_qsl(url.query)), http.headers, body)
        with self._lock:
            self.requests.append(request)
            answer = self.tamper(request, self.answer(request))
            if answer is None:
                return
            status, content = answer[0], json.dumps(answer[1]).encode()
        http.send_response(status)
        http.send_header("Content-Type", "application/json")
        http.send_header("Content-Length", str(len(content)))
        http.end_headers()
        http.wfile.write(content)
