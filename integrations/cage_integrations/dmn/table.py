"""One DMN decision table."""

from dataclasses import dataclass

from cage_agents.policy.tree import Expr
from cage_integrations.decision_tables.hits import Row, Size, disagreement, first, overlap
from cage_integrations.decision_tables.logic import TRUE, both, either
from cage_integrations.decision_tables.outcome import Requirements
from cage_integrations.decision_tables.values import NULL, Value, boolean, literal, unknown
from cage_integrations.dmn.cells import Cells
from cage_integrations.dmn.document import Element
from cage_integrations.dmn.feel import Scope
from cage_integrations.dmn.item_types import ItemTypes


@dataclass(frozen=True)
class Output:
    value: Value
    cells: list[Value]
    """What each row gives it, and its default."""


@dataclass(frozen=True)
class Tables:
    cells: Cells
    types: ItemTypes
    requirements: Requirements
    size: Size

    def run(self, table: Element, scope: Scope) -> tuple[list[Output], Expr]:
        """Each output column's value, and whether the table gives an answer."""
        table.holds_only("input", "output", "annotation", "rule")
        inputs, outputs, rules = table.all("input"), table.all("output"), table.all("rule")
        self.size.add(len(rules), len(inputs) + len(outputs), table.origin())
        if not outputs:
            raise table.origin().error("It has no output column. Add one.")
        for rule in rules:
            rule.holds_only("inputEntry", "outputEntry", "annotationEntry")
            if (len(rule.all("inputEntry")), len(rule.all("outputEntry"))) != (len(inputs), len(outputs)):
                raise rule.origin().error("It needs one entry for each input and output. Add or remove some.")
        policy = table.get("hitPolicy") or "UNIQUE"
        origin = table.origin(f"hitPolicy {policy}")
        if policy not in ("FIRST", "UNIQUE", "ANY") or table.get("aggregation"):
            raise origin.unsupported("only FIRST, UNIQUE and ANY are supported, with no aggregation")

        matches, doubts = self._matches(inputs, rules, scope)
        given = [[self.cells.expression(entry, scope) for entry in rule.all("outputEntry")] for rule in rules]
        if policy == "FIRST":
            rows = [Row(match, boolean(doubt)) for match, doubt in zip(matches, doubts, strict=True)]
            doubt = first(rows, literal(False)).is_exactly(True)
        else:
            doubt = either(*doubts)
            clash = overlap(matches) if policy == "UNIQUE" else disagreement(matches, given, origin)
            self.requirements.fail_if(clash, origin)
        self.requirements.fail_if(doubt, table.origin("not(...) of a test on null or on another type"))

        results = []
        for index, output in enumerate(outputs):
            output.holds_only("outputValues", "defaultOutputEntry")
            default = self.cells.expression(output.one("defaultOutputEntry"), scope)
            column = [values[index] for values in given]
            value = first([Row(*row) for row in zip(matches, column, strict=True)], default)
            value = self.types.declared(value, output)
            self.cells.restrict(value, output.one("outputValues"), scope, nullable=True)
            results.append(Output(value, [*column, default]))
        has_default = any(result.cells[-1] is not NULL for result in results)
        return results, TRUE if has_default else either(*matches)

    def _matches(
        self, inputs: list[Element], rules: list[Element], scope: Scope
    ) -> tuple[list[Expr], list[Expr]]:
        """Where each row may match, and where it does so only on some engines."""
        subjects = [self._subject(column, scope) for column in inputs]
        tests: dict[tuple[int, str], tuple[Expr, Expr]] = {}
        matches, doubts = [], []
        for rule in rules:
            row = []
            for index, entry in enumerate(rule.all("inputEntry")):
                if (key := (index, self.cells.text(entry).text)) not in tests:
                    # Camunda 7's name for `?`.
                    names = (inputs[index].get(":inputVariable") or "cellInput",)
                    tests[key] = self.cells.test(entry, subjects[index], scope, names)
                row.append(tests[key])
            matches.append(both(*(either(*test) for test in row)))
            doubts.append(both(matches[-1], either(*(doubt for _, doubt in row))))
        return matches, doubts

    def _subject(self, column: Element, scope: Scope) -> Value:
        column.holds_only("inputExpression", "inputValues")
        expression = column.one("inputExpression")
        if expression is None or not self.cells.text(expression).text:
            return unknown(column.origin().unsupported("the column has tests, but no input expression"))
        value = self.types.declared(self.cells.expression(expression, scope), expression)
        self.cells.restrict(value, column.one("inputValues"), scope, nullable=False)
        return value
