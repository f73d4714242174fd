import asyncio
import json
import subprocess
import sys
from pathlib import Path

import pytest
from mcp import Client, StdioServerParameters

from cage_agents.runtime import open_store
from tests.systems.wire import call, payments, text_of

# It screens, and dies on a payment. It leaves a child behind, and ignores both the end of input and SIGTERM.
STUBBORN = """
import json, os, signal, subprocess, sys, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
subprocess.Popen(["sleep", "600"])
print("Starting up", flush=True)
for line in sys.stdin:
    request = json.loads(line)
    if request["params"]["name"] == "pay":
        os._exit(3)
    result = {"content": [], "structuredContent": {"id": "T1", "source": "credit", "risk": 0.2}}
    print(json.dumps({"jsonrpc": "2.0", "id": request["id"], "result": result}), flush=True)
time.sleep(600)
"""


@pytest.fixture
def gate_file(tmp_path):
    (tmp_path / "gate.json").write_text(json.dumps(payments()))
    return str(tmp_path / "gate.json")


def start(gate_file, *options):
    command = [sys.executable, "-m", "cage_agents", "mcp-proxy", gate_file, *options]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([*command, "--", sys.executable, "-c", STUBBORN], text=True, **pipes)


def ask(proxy, request):
    print(json.dumps(request), file=proxy.stdin, flush=True)
    return json.loads(proxy.stdout.readline())


@pytest.mark.parametrize(("mode", "version"), [("legacy", "2025-11-25"), ("auto", "2026-07-28")])
def test_the_official_client_and_server_work_through_the_proxy(gate_file, tmp_path, mode, version):
    server = [sys.executable, str(Path(__file__).with_name("bank_server.py")), str(tmp_path / "ledger")]
    words = ["-m", "cage_agents", "mcp-proxy", gate_file, "--", *server]
    keys = ["GAP", "T1", "T1", *(["SLOW"] if mode == "auto" else [])]

    async def session():
        async with Client(StdioServerParameters(command=sys.executable, args=words), mode=mode) as client:
            assert {tool.name for tool in (await client.list_tools()).tools} == {"screen", "pay"}
            assert client.protocol_version == version
            assert (await client.read_resource("bank://hours")).contents[0].text == "9 to 5"
            for key in keys:
                await client.call_tool("screen", {"id": key})
                yield (await client.call_tool("pay", {"id": key, "amount": 10})).is_error

    async def errors():
        return [is_error async for is_error in session()]

    assert asyncio.run(errors()) == [True, False, True, False][: len(keys)]
    assert (tmp_path / "ledger").read_text().split() == keys[2:]


def test_a_server_that_dies_mid_call_leaves_an_unknown_outcome_that_outlives_the_proxy(gate_file, tmp_path):
    store = f"sqlite:///{tmp_path / 'cage.db'}"
    for expected, status in (("The outcome of pay is unknown", 2), ("pay was not run", 0)):
        with start(gate_file, "--store", store) as proxy:
            ask(proxy, call(1, "screen", {"id": "T1"}))
            assert text_of(ask(proxy, call(2, "pay", {"id": "T1", "amount": 10}))).startswith(expected)
            # The server and its child share this stderr, so it ends only once they are gone.
            out, err = proxy.communicate(timeout=60)
        assert (proxy.returncode, out) == (status, "")
        assert ("status 3" in err, "Starting up" in err, "Traceback" in err) == (bool(status), True, False)
        assert "'pay': " in err, "each decision is reported on standard error"
    with open_store(store) as opened:
        assert [row.outcome for row in opened.log()] == ["unknown", "refused"]


@pytest.mark.parametrize(("name", "ending"), [("low", "The outcome of pay is"), ("high", "pay was not run")])
def test_a_scorer_decides_and_what_it_prints_stays_out_of_the_protocol(tmp_path, name, ending):
    (gate := tmp_path / "gate.json").write_text(json.dumps(payments(action={"scorer": "s"})))
    (code := tmp_path / "scoring.py").write_text(
        "print('loading', flush=True)\n"
        "def low(c): return print('scoring', flush=True) or c['risk'] < 0.9\n"
        "def high(c): return print('scoring', flush=True) or c['risk'] > 0.9\n"
    )
    with start(str(gate), "--scorer", f"s={code}:{name}") as proxy:
        ask(proxy, call(1, "screen", {"id": "T1"}))
        assert text_of(ask(proxy, call(2, "pay", {"id": "T1", "amount": 10}))).startswith(ending)
        out, err = proxy.communicate(timeout=60)
    assert (out, "loading" in err, "scoring" in err) == ("", True, True)


def test_stopping_the_proxy_stops_the_server_and_its_children(gate_file):
    with start(gate_file) as proxy:
        ask(proxy, call(1, "screen", {"id": "T1"}))
        proxy.terminate()
        proxy.wait(60)
        assert "Traceback" not in proxy.communicate(timeout=60)[1]


def test_a_bad_gate_or_command_is_one_clear_message(cage, gate_file):
    for words, cause in (
        ([gate_file, "--", "no-such-server"], "not a program"),
        (["no.yaml", "--", "x"], "no.yaml"),
    ):
        ran = cage("mcp-proxy", *words)
        assert (ran.code, ran.out, cause in ran.err) == (2, "", True)
