import pytest

from cage_agents.errors import GateFileError
from tests.tables.building import FIELDS, RECORD, allowed, decision, dmn, dmn_table, feel, gate_over

AGES = [10, 20, 30, 40, 50]
YOUNG = dmn_table(["age"], ["ok"], [["< 25", "true"]])
LIMIT_FOR_CREDIT = decision("Limit", dmn_table(["source"], ["cap"], [['"credit"', "0.5"]]))


@pytest.fixture
def ages(tmp_path):
    def run(*elements, record=None, **policy):
        text = elements[0] if isinstance(elements[0], bytes) else dmn(*elements)
        gate = gate_over(tmp_path, "p.dmn", text, **policy)
        return [age for age in AGES if allowed(gate, {"amount": 25}, age=age, **(record or {}))]

    return run


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("", AGES),
        ("-", AGES),
        ("[20..40]", [20, 30, 40]),
        ("(20..40]", [30, 40]),
        ("]20..40]", [30, 40]),
        ("[20..40)", [20, 30]),
        ("[20..40[", [20, 30]),
        ("]20..40[", [30]),
        ("]args.amount..age + 1[", [30, 40, 50]),
        ("10, 30,>=50", [10, 30, 50]),
        ("[10, 20]", [10, 20]),
        ("not(10, [30..40])", [20, 50]),
        ("!= 30", [10, 20, 40, 50]),
        ("> -5 // any", AGES),
        ("? > 10 and ? / 2 < 20", [20, 30]),
        ("cellInput > 30", [40, 50]),
        ("? between 20 and 30 or ? = 50", [20, 30, 50]),
        ("? in (10, > 40)", [10, 50]),
        ("? in (10..30]", [20, 30]),
        ("? in ((10..30), 50)", [20, 50]),
        ("abs(? - 30) <= min(10, 15)", [20, 30, 40]),
        ("if flagged then 10 else 20", [20]),
        ("null", []),
        ("not(null)", AGES),
    ],
)
def test_a_cell_matches_what_feel_says(ages, cell, expected):
    assert ages(decision("D", dmn_table(["age"], ["ok"], [[cell, "true"]]))) == expected


@pytest.mark.parametrize(
    ("hit", "expected"), [("FIRST", [10, 20, 30]), ("ANY", [10, 20]), ("UNIQUE", [10]), (None, [10])]
)
def test_a_broken_hit_policy_is_no_allow(ages, hit, expected):
    rows = [["<= 30", "true"], ["20", "true"], ["[30..40]", "false"]]
    assert ages(decision("D", dmn_table(["age"], ["ok"], rows, hit))) == expected


def test_any_compares_every_output(ages):
    rows = [["-", "true", "20"], [">= 20", "true", "age"]]
    assert ages(decision("D", dmn_table(["age"], ["ok", "fee"], rows, "ANY"))) == [10, 20]


def test_a_clash_in_a_required_decision_is_no_allow_even_if_it_is_not_read(ages):
    clashing = decision("Other", dmn_table(["age"], ["x"], [["<= 20", "1"], [">= 20", "2"]], "UNIQUE"))
    assert ages(decision("ok", "true", ["Other"]), clashing) == [10, 30, 40, 50]


def test_a_default_applies_only_if_no_row_matches(ages):
    table = dmn_table(
        ["age"], ["ok"], [["10", "false"], ["20", ""], ["[20..30]", "true"]], "UNIQUE", {"ok": "true"}
    )
    assert ages(decision("D", table)) == [30, 40, 50]


@pytest.mark.parametrize(
    ("cell", "is_allowed"),
    [("null", False), ("-", False), ("< 1", True), ("not(0.5)", False), ("not(null)", True)],
)
def test_an_unmatched_table_gives_null_to_the_next(ages, cell, is_allowed):
    verdict = decision("D", dmn_table(["Limit"], ["ok"], [[cell, "false"], ["-", "true"]]), ["Limit"])
    assert bool(ages(LIMIT_FOR_CREDIT, verdict, record={"source": "manual"})) == is_allowed


@pytest.mark.parametrize("output", ["true", "false"])
def test_a_negated_test_of_null_is_no_allow_since_engines_differ(ages, output):
    verdict = decision("D", dmn_table(["Limit"], ["ok"], [["not(< 1)", output], ["-", "true"]]), ["Limit"])
    assert ages(LIMIT_FOR_CREDIT, verdict) == AGES
    assert ages(LIMIT_FOR_CREDIT, verdict, record={"source": "manual"}) == []


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Limit > 0 or age < 25", [10, 20]),
        ("not(Limit > 0 and age < 25)", [30, 40, 50]),
        ("if Limit > 0 then false else age = 10", [10]),
        ("age / 0 = null", AGES),
        ('"caf\\u00e9\\"" != "café" and .5 * 2 = 1', AGES),
    ],
)
def test_logic_has_three_values(ages, text, expected):
    assert ages(LIMIT_FOR_CREDIT, decision("ok", text, ["Limit"]), record={"source": "manual"}) == expected


@pytest.mark.parametrize("name", ["Limit", "id_Limit", "cap", "`Limit`"])
def test_a_required_decision_is_read_by_name_id_or_output(ages, name):
    assert ages(LIMIT_FOR_CREDIT, decision("ok", f"age < {name} * 50", ["Limit"])) == [10, 20]


def test_names_may_hold_spaces_operators_and_keywords(ages):
    terms = decision("Terms and Pre-checks", dmn_table(["-1"], ["Upper Age", "fee"], [["-", "25", "1"]]))
    verdict = decision("ok", "Applicant's  Age<Terms and Pre-checks.Upper Age", ["Terms and Pre-checks"])
    assert ages(terms, verdict, inputs={"Applicant's Age": "age"}) == [10, 20]


@pytest.mark.parametrize("rule", ["ok", "My Decision", "id_MyDecision", "My Decision.ok"])
def test_the_rule_names_an_output_or_its_decision(ages, rule):
    assert ages(decision("My Decision", YOUNG), rule=rule) == [10, 20]


def test_what_the_output_does_not_depend_on_may_be_anything(ages):
    table = dmn_table(
        ["age", "today()"], ["ok", "note"], [["< 25", "-", "true", 'string join(for x in y return "!")']]
    )
    others = [
        decision("Boxed", "<context/>"),
        decision("Sum", dmn_table([], ["x"], [], "COLLECT")),
        "<textAnnotation/>",
    ]
    assert ages(decision("D", table), *others) == [10, 20]


def test_a_value_outside_a_list_of_allowed_values_is_no_allow(ages):
    limited = YOUNG.replace("</input>", feel("inputValues", "[15..100]") + "</input>")
    assert ages(decision("D", limited)) == [20]
    item = (
        '<itemDefinition name="tPerson"><itemComponent name="Age"><typeRef>number</typeRef>'
        f"{feel('allowedValues', '< 15')}</itemComponent>"
        '<itemComponent name="Spouse"><typeRef>tPerson</typeRef></itemComponent></itemDefinition>'
        '<inputData name="Person"><variable name="Person" typeRef="tPerson"/></inputData>'
    )
    inputs = {"Person.Age": "age", "Person.Risk": "risk"}
    assert ages(item, decision("ok", "Person.Risk < 1"), inputs=inputs) == [10]


@pytest.mark.parametrize(
    "namespace",
    [
        "http://www.omg.org/spec/DMN/20151101/dmn.xsd",
        "http://www.omg.org/spec/DMN/20180521/MODEL/",
        "https://www.omg.org/spec/DMN/20191111/MODEL/",
        "https://www.omg.org/spec/DMN/20211108/MODEL/",
        "https://www.omg.org/spec/DMN/20230324/MODEL/",
    ],
)
def test_every_version_loads_with_prefixes_and_an_editors_extras(ages, namespace):
    text = f"""<d:definitions xmlns:d="{namespace}" xmlns:v="urn:vendor"><d:decision id="D" v:tag="1">
      <d:extensionElements><v:bounds x="1"/></d:extensionElements>
      <d:decisionTable preferredOrientation="Rule-as-Row">
        <d:input label="Age" v:inputVariable="years">
          <d:inputExpression typeRef="feel:number"><d:text>age</d:text></d:inputExpression></d:input>
        <d:input><d:inputExpression typeRef="integer"><d:text>args.amount</d:text></d:inputExpression>
        </d:input>
        <d:output name="ok" typeRef="boolean"/><d:annotation name="Why"/>
        <d:rule><d:description>Young</d:description><!-- a comment -->
          <d:inputEntry><d:text><![CDATA[years < 25]]></d:text></d:inputEntry>
          <d:inputEntry><d:text/></d:inputEntry>
          <d:outputEntry><d:text>true</d:text></d:outputEntry>
          <d:annotationEntry><d:text>Any words</d:text></d:annotationEntry></d:rule>
      </d:decisionTable></d:decision><v:diagram/></d:definitions>"""
    assert ages(text.encode()) == [10, 20]


@pytest.mark.parametrize(
    ("declared", "encoding"),
    [
        ("UTF-8", "utf-8-sig"),
        ("UTF-16", "utf-16"),
        ("UTF-16", "utf-16-be"),
        ("UTF-8", "utf-16"),
        ("UTF-16", "utf-8"),
        ("ISO-8859-1", "latin-1"),
        ("windows-1252", "cp1252"),
    ],
)
def test_the_encoding_makes_no_difference(ages, declared, encoding):
    text = (
        dmn(decision("ok", 'source = "crédit" and age < 25')).replace("UTF-8", declared).replace("\n", "\r\n")
    )
    fields = FIELDS | {"source": {"values": ["crédit"]}}
    assert ages(text.encode(encoding), fields=fields, record={"source": "crédit"}) == [10, 20]


@pytest.mark.parametrize(
    ("elements", "message"),
    [
        ([decision("D", YOUNG), decision("E", YOUNG)], "2 outputs named 'ok'"),
        ([decision("okay", "true")], "no output 'ok'.*Did you mean 'okay'"),
        ([decision("ok", '"yes"')], "No row.*give: 'yes'"),
        ([decision("ok", "Rsk < 1")], "p.dmn:4: `Rsk < 1`.*no input 'Rsk'"),
        ([LIMIT_FOR_CREDIT, decision("ok", "Limit < 1")], "no input 'Limit'"),
        ([decision("ok", "true", ["D"]), decision("D", "true", ["ok"])], "requires itself"),
        ([decision("ok", "true", ["Gone"])], "exactly one decision"),
        ([decision("D", dmn_table(["age", "risk"], ["ok"], [["1", "true"]]))], "one entry for each"),
        ([decision("D", YOUNG.replace("<text>&lt; 25</text>", "&lt; 25"))], "loose text"),
        ([decision("D", YOUNG.replace("rule>", "Rule>"))], "<Rule>"),
        (
            [decision("D", YOUNG.replace("<inputExpression", '<inputExpression typeRef="string"'))],
            "typeRef string",
        ),
    ],
)
def test_a_model_that_cannot_mean_what_was_intended_does_not_load(ages, elements, message):
    with pytest.raises(GateFileError, match=message):
        ages(*elements)


def test_a_table_of_hundreds_of_rows_is_certified_across_its_borders(tmp_path):
    rows = [
        [f"[{i / 20}..{(i + 1) / 20})", f"[{j * 10}..{j * 10 + 10})", str(i + j < 15).lower()]
        for i in range(20)
        for j in range(10)
    ]
    text = dmn(decision("D", dmn_table(["risk", "age"], ["ok"], rows, "UNIQUE")))
    gate = gate_over(tmp_path, "p.dmn", text, budget={"epsilon": 0.1})
    assert allowed(gate)
    assert gate.certify("act", RECORD | {"risk": 0.5}).reason == "unsafe_if_drifted"


def test_several_outputs_make_a_typed_context_with_defaults(ages):
    rows = [["10", '"no"', '"low"'], ["20", '"yes"', '"other"'], ["30", '"yes"', '"high"']]
    table = dmn_table(["age"], ["Status", "Rate"], rows, defaults={"Status": '"yes"', "Rate": '"low"'})
    table = table.replace('"Rate">', '"Rate">' + feel("outputValues", '"low","high"'))
    table = table.replace("<decisionTable", '<decisionTable typeRef="tOffer"')
    parts = [
        f'<itemComponent name="{n}"><typeRef>string</typeRef></itemComponent>' for n in ("Status", "Rate")
    ]
    item = f'<itemDefinition name="tOffer" isCollection="false">{"".join(parts)}</itemDefinition>'
    assert ages(item, decision("Offer", table), rule="Offer.Status", allow="yes") == [30, 40, 50]


@pytest.mark.parametrize(("field", "cell"), [("tier", '"1"'), ("flagged", '"false"'), ("source", "> 5")])
def test_a_row_that_compares_different_types_is_refused_and_not_passed_over(ages, field, cell):
    table = dmn_table([field], ["ok"], [[cell, "false"], ["-", "true"]])
    with pytest.raises(GateFileError, match=r"p\.dmn:7: .*different types"):
        ages(decision("D", table))
