"""Running one decision table or expression node."""

from collections.abc import Iterable, Mapping

from cage_agents.errors import quote
from cage_agents.limits import MAX_FILE_DEPTH
from cage_agents.policy.tree import Expr, Origin
from cage_integrations.decision_tables.hits import Row, Size, first
from cage_integrations.decision_tables.inputs import Undeclared
from cage_integrations.decision_tables.logic import both, negate
from cage_integrations.decision_tables.outcome import Requirements
from cage_integrations.decision_tables.values import LIST, NULL, Value, unknown
from cage_integrations.zen.data import Path, limited_to, merge, nested
from cage_integrations.zen.expressions import Cell
from cage_integrations.zen.model import Expressions, Place, Table, Transform
from cage_integrations.zen.parser import parse_expression

_BLANK = " \t\r\n"


class Run:
    """What the nodes of one graph leave behind as they run."""

    def __init__(self) -> None:
        self.requirements, self.size = Requirements(), Size()
        self.columns: dict[Path, Origin] = {}
        """Each path that a node can write, and where."""
        self.cells: dict[Path, list[Value]] = {}
        """The values that rows and expressions give each path."""


class NodeRun:
    def __init__(self, run: Run, place: Place, incoming: Value, nodes: Value) -> None:
        self._run, self._place, self._incoming = run, place, incoming
        self._data, self._dollars = incoming, {"$nodes": nodes}
        self._prefix: Path = ()

    def output(self, content: Table | Expressions) -> Value:
        self._prepare(content)
        result = self._table(content) if isinstance(content, Table) else self._expressions(content)
        if self._prefix:
            result = nested({self._prefix: result})
        return merge(self._incoming, result) if content.pass_through else result

    def _prepare(self, content: Transform) -> None:
        if content.execution_mode == "loop":
            raise self._place.at("executionMode").origin("loop").unsupported("the node loops over a list")
        if content.output_path and content.output_path.strip():
            self._prefix = _path(self._place.at("outputPath").origin(content.output_path))
        if content.input_field and content.input_field.strip():
            origin = self._place.at("inputField").origin(content.input_field)
            name = parse_expression(origin)
            data = Cell(origin, self._data, self._dollars).look_up(name.value) if name.op == "name" else LIST
            is_object = data.when.keys() <= {"object", "argument", "null", "absent"}
            if not is_object and not isinstance(data, Undeclared):
                raise origin.unsupported("inputField is not the path of an object")
            self._data = data

    def _cell(self, place: Place, text: str, dollar: Value | None = None) -> Cell:
        dollars = self._dollars if dollar is None else {**self._dollars, "$": dollar}
        return Cell(place.origin(text.strip(_BLANK)), self._data, dollars)

    def _expressions(self, content: Expressions) -> Value:
        self._run.size.add(len(content.expressions), 1, self._place.origin())
        places = {
            index: self._place.at("expressions", index)
            for index, assignment in enumerate(content.expressions)
            if assignment.key and assignment.value
        }
        paths = self._declare(
            {index: place.at("key").origin(content.expressions[index].key) for index, place in places.items()}
        )
        entries: dict[Path, Value] = {}
        for index, place in places.items():
            # Unlike a cell, an expression is not trimmed before the engine parses it.
            origin = place.at("value").origin(content.expressions[index].value)
            earlier = nested(dict(entries)) if entries else NULL
            value = Cell(origin, self._data, {**self._dollars, "$": earlier}).as_expression()
            self._run.requirements.fail_if(value.is_a("error"), origin)
            entries[paths[index]] = value
            self._run.cells[*self._prefix, *paths[index]].append(value)
        return nested(entries)

    def _table(self, table: Table) -> Value:
        origin = self._place.at("hitPolicy").origin(f"hitPolicy: {table.hit_policy}")
        if table.hit_policy not in ("first", "collect"):
            raise origin.unsupported(
                "ZEN's hit policies are first and collect, so the engine refuses this file"
            )
        self._run.size.add(len(table.rules), len(table.inputs) + len(table.outputs), self._place.origin())
        fields = {index: column.field.strip() for index, column in enumerate(table.outputs)}
        paths = self._declare(
            {
                index: self._place.at("outputs", index, "field").origin(name)
                for index, field in fields.items()
                if (name := field.removesuffix("[]").rstrip())
            }
        )
        if table.hit_policy == "collect":
            # With no outputPath the list replaces the data, and reading any name from a list fails.
            error = origin.unsupported("it collects a list of rows, not one decision")
            return unknown(error, may_fail=not self._prefix)
        collected = {paths[index]: LIST for index in paths if fields[index].endswith("[]")}
        rows = []
        for number, matches in enumerate(self._matches(table)):
            cells = [
                (path, self._cell(self._place.at("rules", number, key), text).as_expression())
                for index, path in paths.items()
                if (text := table.rules[number].get(key := table.outputs[index].id, "")).strip(_BLANK)
            ]
            entries = dict(cells) | collected
            for path, value in entries.items():
                self._run.cells[*self._prefix, *path].append(value)
            # The engine passes over a row in which any output fails, even one that nothing reads.
            rows.append(Row(both(matches, *(negate(v.is_a("error")) for _, v in cells)), nested(entries)))
        return limited_to(list(paths.values()), first(rows, NULL))

    def _matches(self, table: Table) -> Iterable[Expr]:
        subjects = {
            index: self._cell(self._place.at("inputs", index, "field"), column.field).as_expression()
            for index, column in enumerate(table.inputs)
            if column.field and column.field.strip()
        }
        tests: dict[tuple[int, str], Expr] = {}
        for number, rule in enumerate(table.rules):
            keys = [
                (index, rule.get(column.id, "").strip(_BLANK)) for index, column in enumerate(table.inputs)
            ]
            for index, text in keys:
                if text and (index, text) not in tests:
                    subject = subjects.get(index)
                    cell = self._cell(self._place.at("rules", number, table.inputs[index].id), text, subject)
                    tests[index, text] = (
                        cell.as_expression().is_exactly(True)
                        if subject is None
                        else both(negate(subject.is_a("error")), cell.as_test().is_exactly(True))
                    )
            yield both(*(tests[key] for key in keys if key[1]))

    def _declare(self, names: Mapping[int, Origin]) -> dict[int, Path]:
        """The paths that this node writes."""
        paths = {index: _path(origin) for index, origin in names.items()}
        distinct = set(paths.values())
        for index, path in paths.items():
            if any(path[:end] in distinct for end in range(1, len(path))):
                raise names[index].unsupported("the same node also writes the object that holds it")
            self._run.columns[*self._prefix, *path] = names[index]
            self._run.cells.setdefault((*self._prefix, *path), [])
        return paths


def _path(origin: Origin) -> Path:
    path = tuple(origin.text.split("."))
    if len(path) > MAX_FILE_DEPTH or any(name.startswith("$") for name in path):
        raise origin.unsupported(f"{quote(origin.text)} is not a plain path")
    return path
