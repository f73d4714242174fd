import enum
import json
import random
import subprocess
import sys
from contextlib import suppress

import jsonschema
import numpy as np
import pytest

from cage_agents import Gate, GateFileError, UnsupportedPolicyError
from cage_agents.spec.document import read_document
from tests.gate.building import EXAMPLE, FIELDS, gate_of

TEXT = EXAMPLE.read_text()


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "gate.yaml").write_bytes(text.encode(encoding))
        return Gate.from_file(tmp_path / "gate.yaml")

    return load


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("max_age", "max_ages", 6, "Did you mean 'max_age'"),
        ("swaps", "swap", 7, "Did you mean 'swaps'"),
        ("min: 0", "minn: 0", 10, "Did you mean 'min'"),
        ("allow_if", "alow_if", 16, "Did you mean 'allow_if'"),
        ("unguarded", "ungarded", 17, "Did you mean 'unguarded'"),
        ("max_age: 30s", "key: other", 6, "Duplicate key 'key'"),
        ("risk_score <=", "risk_scor <=", 16, "Did you mean 'risk_score'"),
        ("args.amount", "arg.amount", 16, "Did you mean 'args'"),
        ("and args", "and source != 'sanction_screen' and args", 16, "Did you mean 'sanctions_screen'"),
        ("and args", "and source not in ['sanctions'] and args", 16, "Did you mean 'sanctions_screen'"),
        ("and args", "and source == credit_check and args", 16, "goes in quotes"),
        (", sanctions_screen: 0.52", "", 16, "no entry for 'sanctions_screen'"),
        ("0.52", ".nan", 16, "not a finite number"),
        ("0.52", "'0.52'", 16, "not a number"),
        ("record: screening", "record: screenin", 15, "Did you mean 'screening'"),
        (
            "record: screening",
            "record: screening\n    limits: [{sums: args.amount}]",
            16,
            "Did you mean 'sum'",
        ),
        ("record: screening", "record: screening\n    policy: {fille: a}", 16, "Did you mean 'file'"),
        ("version: 1", "version: 2\nnovelty: 1", 1, "upgrade"),
        ("version: 1", "", 1, "'version' is missing"),
        ("version: 1", "%YAML 1.1\n---\nversion: 1", 1, "NO as false"),
        (
            "if: risk_score <= limit[source]",
            "if: >\n      risk_score <= 1  # low\n     ",
            17,
            "swallow the rest",
        ),
        ("max: 1", "max: 1, path: maxx(a)", 10, "Did you mean 'max'"),
        ("30s", "9" * 350, 6, "not a duration"),
        ("and args", f"and source == {'9' * 350} and args", 16, "no category"),
        ("30s", "soon", 6, "not a duration"),
        ("swaps: 1", "swaps: true", 7, "integer"),
        ("epsilon: 0.10", "epsilon: -0.1", 7, "greater than or equal to 0"),
        ("max: 1", "max: 0", 10, "must be below max"),
        ("max: 1", "max: 1, scale: log, drift: 1", 10, "epsilon instead"),
        ("sanctions_screen]", "sanctions_screen], may_be: {credit: []}", 9, "Did you mean 'credit_check'"),
        ("[manual_review]", "[approve_transaction]", 14, "also listed under unguarded"),
        ("[manual_review]", "!!python/object/apply:print [1]", 17, "Expected plain text"),
        ("{swaps: 1,", "{swaps: 1 ]", 7, "not valid YAML"),
        (
            "if: risk_score <= limit[source] and",
            "if: |\n      risk_score <= 1 and\n      oops or",
            18,
            "'oops'",
        ),
    ],
)
def test_a_mistake_is_reported_with_its_place_and_its_fix(load, old, new, line, words):
    with pytest.raises(GateFileError) as raised:
        load(TEXT.replace(old, new))
    assert f"gate.yaml:{line}: " in str(raised.value)
    assert words in str(raised.value)


@pytest.mark.parametrize(
    ("allow_if", "term"),
    [
        ("x <= 1 and x * y <= 1", "x * y"),
        ("source == 'loose' or 1 / x <= 2", "1 / x"),
        ("args.k * x * y <= 1", "args.k * x * y"),
        ("args.mode != 'strict' or x * x <= 1", "x * x"),
        ("args.n <= 10000 or args.n * x * y <= 1", "args.n * x * y"),
        ("x ** 2 <= 1", "x ** 2"),
        ("x % 2 == 0", "x % 2"),
        ("x + amount <= 5", "x + amount <= 5"),
        ("[1, 2][x] <= 1", "[1, 2][x]"),
        ("round(x) <= 1", "round(x)"),
        ("__import__('os').getpid() > 0", "__import__('os').getpid()"),
        ("x.real <= 1", "x.real"),
        ("(lambda: 1) == 1", "lambda: 1"),
        ("x is x", "x is x"),
    ],
)
def test_what_cannot_be_certified_is_refused_and_quoted(allow_if, term):
    with pytest.raises(UnsupportedPolicyError) as raised:
        gate_of(allow_if, FIELDS | {"amount": {"min": 0, "max": 100, "scale": "log"}})
    assert f"`{term}`" in str(raised.value)


@pytest.mark.parametrize(
    "allow_if",
    [
        "x",
        "source",
        "x == 'high'",
        "x != 'high'",
        "source < 3",
        "'oo' in source",
        "x / 0 < 1",
        "args.a > 1 and args.a",
        "x <= 1) or (x > 1",
        "args",
    ],
)
def test_an_expression_that_makes_no_sense_is_refused(allow_if):
    with pytest.raises(GateFileError):
        gate_of(allow_if)


@pytest.mark.parametrize(
    "allow_if",
    [
        "source == 'loose' and x <= t[source]",
        "source == 'strict' or x <= t[source]",
        "x <= (t[source] if source in t else 1)",
    ],
)
def test_a_table_needs_no_entry_that_cannot_be_reached(allow_if):
    gate = gate_of(allow_if, tables={"t": {"loose": 0.5}}, swaps=0)
    assert gate.certify("act", {"source": "loose", "x": 0.4, "y": 0}).allowed


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_gate_file_loads_as_editors_save_it(load, encoding):
    assert load("# café\r\n" + TEXT.replace("\n", "\r\n"), encoding).digest == Gate.from_file(EXAMPLE).digest


@pytest.mark.parametrize(
    ("allow_if", "blocked"),
    [
        ("args.payee not in blocked", [["KP"], ["IR"]]),
        ("args.payee not in blocked", ["GB29", 12345678]),
        ("source not in blocked", {"strcit": "why"}),
    ],
)
def test_a_blocklist_entry_that_could_never_match_is_an_error(allow_if, blocked):
    with pytest.raises(GateFileError, match=r"kind|Did you mean 'strict'"):
        gate_of(allow_if, tables={"blocked": blocked})


@pytest.mark.parametrize("entry", [enum.StrEnum("Country", {"KP": "KP"}).KP, np.str_("KP")])
def test_an_enum_or_a_numpy_string_in_a_table_is_its_text(entry):
    gate = gate_of("args.to not in blocked", {"x": FIELDS["x"]}, {"blocked": [entry]})
    assert [gate.certify("act", {"x": 0}, {"to": to}).allowed for to in ("KP", "SE")] == [False, True]


def test_a_table_keeps_every_digit(load):
    gate = load(TEXT.replace("0.52", "0.51999999999999999999").replace("0.10", "0.1000000000000000000001"))
    record = {"source": "credit_check", "risk_score": 0.42}
    assert gate.certify("approve_transaction", record, {"amount": 1}).category == "C"


def test_a_pasted_no_break_space_is_a_space_outside_quotes_only():
    gate = gate_of("args.a\xa0==\xa0'b\xa0c'", {"x": FIELDS["x"]})
    assert [gate.certify("act", {"x": 0}, {"a": a}).allowed for a in ("b\xa0c", "b c")] == [True, False]


def test_the_category_no_stays_a_string(load):
    gate = load(TEXT.replace("credit_check", "NO").replace("sanctions_screen", "2024-01-01"))
    assert gate.certify("approve_transaction", {"source": "NO", "risk_score": 0.1}, {"amount": 1}).allowed


def test_anchors_and_merges_work(load):
    gate = load(
        TEXT.replace("  limit: {credit_check: 0.60,", "  a: &a {credit_check: 0.60}\n  limit: {<<: *a,")
    )
    assert gate.spec.tables["limit"] == {"credit_check": 0.60, "sanctions_screen": 0.52}


def test_the_digest_follows_the_settings(load):
    assert load(TEXT.replace("0.52", "0.53")).digest != load(TEXT).digest


def test_a_glob_never_covers_an_action_or_a_reading_tool(load):
    gate = load(TEXT.replace("[manual_review]", "['*']"))
    tools = ["search", "approve_transaction", "screen_transaction"]
    assert [gate.is_unguarded(tool) for tool in tools] == [True, False, False]


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(GateFileError, match=r"nowhere\.yaml: Cannot read"):
        Gate.from_file(tmp_path / "nowhere.yaml")


def test_the_published_schema_is_current_and_fits_the_examples(cage):
    schema = json.loads(cage("schema").out)
    assert schema == json.loads((EXAMPLE.parents[1] / "docs" / "gate.schema.json").read_text())
    gate = read_document(EXAMPLE).data
    jsonschema.validate(gate, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(gate | {"ungarded": []}, schema)


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, cage_agents; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"torch", "scipy", "langchain", "langchain_core", "langgraph", "sqlalchemy"} & set(
        loaded.split()
    )


def test_a_damaged_gate_file_is_an_error_and_never_a_crash(load):
    pick, refused = random.Random(0), 0
    for _ in range(300):
        start = pick.randrange(len(TEXT))
        junk = pick.choice(
            [*"{}[]:,&*!|>'\"%@#-?\n\t\0", "", "null", "<<: ", "!!int ", "1e999", "[a]: ", "true"]
        )
        try:
            load(TEXT[:start] + junk + TEXT[start + pick.randrange(8) :])
        except GateFileError:
            refused += 1
    assert refused > 150


def random_expression(pick, depth):
    leaves = [
        "x",
        "y",
        "source",
        "args.n",
        "t",
        "t[source]",
        "0",
        "1",
        "0.5",
        "-2",
        "1e300",
        "'loose'",
        "True",
    ]
    forms = ["{} + {}", "{} - {}", "{} * {}", "{} / {}", "{} ** {}", "{} % {}", "{} in {}", "{}[{}]", "[{}]"]
    forms += ["{} <= {}", "{} > {}", "{} == {}", "{} != {}", "{} and {}", "{} or {}"] * 2
    forms += ["not {}", "-{}", "abs({})", "min({}, {})", "{} if {} else {}"]
    if depth == 0 or pick.random() < 0.3:
        return pick.choice(leaves)
    return f"({pick.choice(forms).format(*(random_expression(pick, depth - 1) for _ in range(3)))})"


def test_whatever_compiles_means_what_python_means():
    pick, tables, allows = random.Random(0), {"t": {"loose": 0.75, "strict": 0.25}}, 0
    for _ in range(3000):
        text = pick.choice([" < ", " >= ", " or ", " != "]).join(random_expression(pick, 2) for _ in "ab")
        with suppress(GateFileError):
            gate = gate_of(text, tables=tables)
            record = {"source": "loose", "x": pick.randrange(9) / 8, "y": pick.randrange(9) / 8}
            decision = gate.certify("act", record, {"n": 2})
            assert decision.reason != "error", text
            assert decision.explain()
            if decision.category and "1e300" not in text:
                names = record | tables | {"args": type("Args", (), {"n": 2})}
                assert eval(text, names) == (decision.category != "U"), text
                allows += decision.allowed
    assert allows > 30
