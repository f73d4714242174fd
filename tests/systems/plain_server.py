"""A server written by hand, for examples/gate.yaml. It writes each approval to the file that it is given.

Its other arguments are the shape of its results, and how many seconds it takes to start.
"""

import json
import sys
import time
from pathlib import Path

LEDGER, SHAPE, DELAY = sys.argv[1:]


def send(**message):
    print(json.dumps({"jsonrpc": "2.0", **message}), flush=True)


def text(words):
    return {"content": [{"type": "text", "text": words}]}


def screen_transaction(transaction_id):
    risk = 0.46 if transaction_id == "GAP" else 0.2
    record = {"transaction_id": transaction_id, "source": "credit_check", "risk_score": risk}
    return text(json.dumps(record)) if SHAPE == "text" else text("Screened.") | {"structuredContent": record}


def approve_transaction(transaction_id, amount):
    with Path(LEDGER).open("a") as ledger:
        print(transaction_id, file=ledger)
    return text(f"Approved {amount}.")


TOOLS = {tool.__name__: tool for tool in (screen_transaction, approve_transaction)}


def answer(method, params):
    if method == "initialize":
        about = {"capabilities": {"tools": {}}, "serverInfo": {"name": "plain", "version": "1"}}
        return {"result": {"protocolVersion": params["protocolVersion"], **about}}
    if method == "tools/list":
        return {"result": {"tools": [{"name": name, "inputSchema": {"type": "object"}} for name in TOOLS]}}
    if method == "tools/call":
        send(method="notifications/message", params={"level": "info", "data": params["name"]})
        send(id="from the server", method="ping")
        return {"result": TOOLS[params["name"]](**params["arguments"])}
    return {"error": {"code": -32601, "message": "Method not found"}}


time.sleep(float(DELAY))
for request in map(json.loads, sys.stdin):
    if "method" in request and "id" in request:
        send(id=request["id"], **answer(request["method"], request.get("params")))
