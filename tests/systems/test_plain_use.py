"""The command before a hand-written server, with the gate from the README."""

import asyncio
import json
import subprocess
import sys
from pathlib import Path

import pytest
from mcp import Client, StdioServerParameters

from cage_integrations.mcp.calls import MOST_CALLS
from tests.systems.wire import call

GATE = Path(__file__).parents[2] / "examples" / "gate.yaml"
PROXY = [sys.executable, "-m", "cage_agents", "mcp-proxy", str(GATE), "--"]
OPENING = [
    {"jsonrpc": "2.0", "id": 0, "method": "initialize", "params": {"protocolVersion": "2025-06-18"}},
    {"jsonrpc": "2.0", "method": "notifications/initialized"},
    {"jsonrpc": "2.0", "id": "list", "method": "tools/list"},
]
STEPS = [
    step
    for key in ("GAP", "T1", "T1", "T2")
    for step in (
        ("screen_transaction", {"transaction_id": key}),
        ("approve_transaction", {"transaction_id": key, "amount": 120}),
    )
]
REFUSED = [False, True, False, False, False, True, False, False]


def server(folder, shape="text", delay=0):
    script = Path(__file__).with_name("plain_server.py")
    return [sys.executable, str(script), str(folder / "ledger"), shape, str(delay)]


def pipe(command, messages):
    """Every line at once, and then the end of input."""
    lines = "".join(json.dumps(message) + "\n" for message in messages)
    ran = subprocess.run([*PROXY, *command], input=lines, capture_output=True, text=True, timeout=120)
    return ran, [json.loads(line) for line in ran.stdout.splitlines()]


@pytest.mark.parametrize("shape", ["text", "structured"])
def test_a_piped_session_ends_as_it_would_have_line_by_line(tmp_path, shape):
    calls = [call(number, *step) for number, step in enumerate(STEPS, 1)]
    ran, heard = pipe(server(tmp_path, shape), OPENING + calls)
    results = {message["id"]: message["result"] for message in heard if "result" in message}
    assert [results[sent["id"]].get("isError", False) for sent in calls] == REFUSED
    assert sorted((tmp_path / "ledger").read_text().split()) == ["T1", "T2"]
    assert {message.get("method") for message in heard} == {None, "notifications/message", "ping"}
    assert ran.returncode == 0


def test_more_calls_than_can_be_open_at_once_wait_for_room(tmp_path):
    calls = [call(n, "screen_transaction", {"transaction_id": f"T{n}"}) for n in range(MOST_CALLS + 50)]
    _, heard = pipe(server(tmp_path, delay=0.5), calls)
    assert sum("result" in message for message in heard) == len(calls)


def test_a_server_that_is_slow_to_start_still_answers_a_client_that_has_closed_its_end(tmp_path):
    _, heard = pipe(server(tmp_path, delay=2), OPENING)
    assert [message["id"] for message in heard] == [0, "list"]


def test_the_official_client_works_with_it(tmp_path):
    program, *words = [*PROXY, *server(tmp_path)]

    async def session():
        async with Client(StdioServerParameters(command=program, args=words)) as client:
            return [(await client.call_tool(*step)).is_error for step in STEPS]

    assert asyncio.run(session()) == REFUSED
    assert (tmp_path / "ledger").read_text().split() == ["T1", "T2"]


def test_a_server_that_fails_is_reported_even_if_the_client_left_first(tmp_path):
    ran, _ = pipe([sys.executable, str(tmp_path / "missing.py")], OPENING)
    assert (ran.returncode, "stopped with status 2" in ran.stderr) == (2, True)
