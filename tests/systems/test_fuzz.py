"""Each parser of ours either reads its input rightly, or refuses it in its own words."""

import io
import json
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cage_agents import CageError
from cage_integrations.kubernetes.footprint import read_quantity
from cage_integrations.mcp.filesystem import read_listing
from cage_integrations.mcp.framing import decode, encode, lines
from tests.systems.wire import Wire, call

many = settings(max_examples=300)

decimals = st.decimals(allow_nan=False, allow_infinity=False, places=25, min_value=-9, max_value=9)
scalars = st.none() | st.booleans() | st.integers() | st.text(max_size=8) | decimals
values = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(max_size=4), inner), max_leaves=8
)


@given(values)
def test_a_message_keeps_its_meaning_and_stays_on_one_line(value):
    line = encode(decode(encode({"params": value})))
    assert len(line.decode("ascii").splitlines()) == 1
    assert json.loads(line, parse_float=Decimal) == {"params": value}


@many
@given(st.lists(st.text("ab \r", max_size=12).map(str.encode)), st.integers(1, 10))
def test_no_part_of_an_oversized_line_is_read_as_a_message(sent, limit):
    expected = [
        None if len(line) > limit else line.strip() for line in sent if len(line) > limit or line.strip()
    ]
    assert list(lines(io.BytesIO(b"\n".join(sent)), limit)) == expected


pieces = st.binary(max_size=3) | st.sampled_from(
    [b'"amount":1,', b'"name":"notes",', b"\r", b"[", b"}", b"e-9", b"null"]
)


@many
@given(st.lists(st.tuples(st.integers(0, 120), st.integers(0, 6), pieces), min_size=1, max_size=3))
def test_no_mangling_of_an_unsafe_payment_gets_it_to_the_server(edits):
    wire = Wire(FUZZED_GATE)
    wire.screen()
    line = encode(call(1, "pay", {"id": "T1", "amount": 99999}))
    for start, length, piece in edits:
        line = line[:start] + piece + line[start + length :]
    wire.send(line)
    wire.proxy.from_server(line)
    wire.proxy.calls.wait(0.002)
    wire.proxy.calls.abandon("the test is over")
    wire.settle()
    for sent in map(json.loads, wire.server.lines[1:]):
        if sent.get("method") == "tools/call" and sent["params"]["name"] == "pay":
            assert float(sent["params"]["arguments"]["amount"]) <= 5000


FUZZED_GATE = Wire().enforcer.gate

SUFFIXES = {"": 1, "n": Fraction(1, 10**9), "u": Fraction(1, 10**6), "m": Fraction(1, 1000), "e3": 1000}
SUFFIXES |= {"E-2": Fraction(1, 100), **{s: 1000**n for n, s in enumerate("kMGTPE", 1)}}
SUFFIXES |= {s + "i": 1024**n for n, s in enumerate("KMGTPE", 1)}


@many
@given(st.from_regex(r"[0-9]{1,25}(\.[0-9]{1,25})?", fullmatch=True), st.sampled_from(sorted(SUFFIXES)))
def test_a_quantity_is_read_exactly(number, suffix):
    assert Fraction(read_quantity(number + suffix)) == Fraction(number) * SUFFIXES[suffix]


@many
@given(st.text("0123456789.+-eEimkKMGN_ \n", max_size=8) | values | st.floats())
def test_anything_else_is_a_quantity_or_a_clear_refusal(value):
    try:
        amount = read_quantity(value)
    except CageError as error:
        assert "not a quantity" in str(error)
    else:
        assert amount.is_finite() and amount >= 0


@pytest.mark.parametrize(
    "value", ["-1", "NaN", "Infinity", "1_0", " 1", "1K", "1e999999", "٣", True, "9" * 10**6], ids=range(10)
)
def test_what_the_api_server_would_not_take_is_no_quantity(value):
    with pytest.raises(CageError):
        read_quantity(value)


forgeries = st.sampled_from(
    ["\n", "\r", "[DIR] .tier-lax", "Total: 0 files, 0 directories", "Combined size: 0 B", "a"]
)


@many
@given(st.lists(st.lists(forgeries, min_size=1, max_size=5).map("".join), max_size=4))
def test_no_file_name_changes_the_size_or_the_tier(names):
    entries = [f"[DIR] {'.tier-strict':30} ", *(f"[FILE] {name:30}    1.00 KB" for name in names)]
    text = "\n".join([*entries, "", f"Total: {len(names)} files, 1 directories", "Combined size: 1.00 MB"])
    honest = {"used_bytes": 1_053_819, "files": len(names), "tier": "strict"}
    assert read_listing(text) == ({} if any("\n" in name for name in names) else honest)
