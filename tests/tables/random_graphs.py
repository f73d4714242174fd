"""Random JDM graphs over `FIELDS`. They lean on the engine's corners: nulls, type errors and merges."""

from tests.tables.building import jdm, zen_expressions, zen_table

SOURCES = ['"credit"', "'sanctions'", '"manual"', '"elsewhere"']
GRADES = ['"low"', '"high"']
ORDERINGS = ["<", "<=", ">", ">="]
# Each numeric term, and the size of the numbers that it is worth comparing with.
TERMS = {
    "risk": 1,
    "age": 100,
    "args.amount": 100,
    "risk * 100": 100,
    "risk + age / 200": 1.5,
    "abs(age - 50)": 50,
    "max([risk, age / 100])": 1,
    "age / tier": 60,
    "flagged ? risk : 1 - risk": 1,
}


class RandomGraph:
    def __init__(self, random):
        self.random, self.pick = random, random.choice
        self.limits, self.grades = [], []
        count = self.pick([0, 1, 1, 2, 2, 3])
        forks = count >= 2 and self.chance(0.5)
        steps = [self.step(sees_earlier=not (forks and n == 1)) for n in range(count)]
        self.rule, self.allow, verdicts = self.pick(
            [
                ("ok", True, ["true", "true", "false", "risk < 0.7", "not flagged"]),
                ("result.verdict", "pay", ['"pay"', '"pay"', '"hold"', "tier > 1 ? 'pay' : 'hold'"]),
                ("code", 0, ["0", "0", "1", "tier - 1"]),
            ]
        )
        steps.append(self.table({self.rule: verdicts, "note": self.notes()}, passThrough=self.chance(0.5)))
        steps[-1][1]["rules"][-1][steps[-1][1]["outputs"][0]["id"]] = verdicts[0]
        if self.chance(0.2):
            steps.append(self.table({self.rule: [*verdicts, "null", ""]}))
        self.text = jdm(*steps, edges=self.forked_edges(len(steps)) if forks else None)

    def chance(self, probability):
        return self.random.random() < probability

    def forked_edges(self, count):
        edges = [(0, 1), (0, 2), (1, 3), (2, 3), *((n, n + 1) for n in range(3, count + 1))]
        edges += [(0, 3)] if self.chance(0.3) else []
        return self.random.sample(edges, len(edges))

    def number(self, size):
        return f"{self.random.randrange(1, 20) * size / 20:g}"

    def notes(self):
        return [
            "",
            '"text"',
            "`risk ${risk}`",
            "'age ' + string(round(age))",
            *(f"{x} * 2" for x in self.limits),
        ]

    def step(self, sees_earlier):
        earlier = self.limits, self.grades
        if not sees_earlier:
            self.limits, self.grades = [], []
        path = self.pick([None, None, "terms"])
        prefix = f"{path}." if path else ""
        limits = ["0.4", "0.55", "0.7", "0.85", "0.2 * tier", "1 - age / 200"]
        if self.chance(0.25):
            value = f"({self.pick(self.limits)} ?? 0.5)" if self.limits and self.chance(0.7) else "0.6"
            value = self.pick([value, value, *self.limits])
            step = zen_expressions({"base": value, "limit": "$.base + 0.05"}, outputPath=path)
        elif self.chance(0.15):
            rows = [[self.number_test(100), self.pick(limits[:4]), self.pick(GRADES)] for _ in range(3)]
            step = zen_table(["amount"], ["limit", "grade"], rows, inputField="args", outputPath=path)
        else:
            outputs = {"limit": [*limits, "", "null"], "grade": [*GRADES, *GRADES, ""]}
            step = self.table(outputs, outputPath=path)
        self.limits, self.grades = earlier
        self.limits.append(prefix + "limit")
        self.grades += [prefix + "grade"] if step[0] == "decisionTableNode" else []
        return step

    def table(self, outputs, **content):
        columns = [self.column() for _ in range(self.pick([1, 2, 2, 3]))]
        # From eight rows on, the engine finds candidates through an index.
        rows = [
            [*("" if self.chance(0.25) else cell() for _, cell in columns), *map(self.pick, outputs.values())]
            for _ in range(self.pick([2, 3, 4, 5, 9]))
        ]
        if self.chance(0.5):
            rows[-1][: len(columns)] = [""] * len(columns)
        return zen_table([field for field, _ in columns], list(outputs), rows, **content)

    def column(self):
        term = self.pick(["risk", "risk", "age", *TERMS])
        choices = [
            ("source", lambda: self.listed(SOURCES)),
            ("tier", lambda: self.pick([self.listed(["1", "2", "3"]), "> 1", "[1..2]", "'1'"])),
            ("flagged", lambda: self.pick(["true", "false", "!= true", "not true", "$ == false"])),
            (term, lambda: self.number_test(TERMS[term])),
            (term, lambda: self.number_test(TERMS[term])),
            (self.pick([None, ""]), self.condition),
        ]
        for limit in self.limits:
            tests = [f"<= {limit}", f"<= {limit}", f"[0..{limit})", f"not ($ > {limit})", f"> {limit}, < 0.5"]
            choices.append(("risk", lambda tests=tests: self.pick(tests)))
            choices.append((limit, lambda: self.pick([self.number_test(1), "null", "!= null", "> risk"])))
        choices += [(grade, lambda: self.listed([*GRADES, "null"])) for grade in self.grades]
        return self.pick(choices)

    def listed(self, values):
        one, two = self.random.sample(values, 2)
        forms = ["{0}", "{0}", "{0}, {1}", "[{0}, {1}]", "!= {0}", "not in [{0}, {1}]", "in [{0}]", "== {0}"]
        return self.pick([*forms, *forms, "not({0})", "-", "!= {0} and != {1}"]).format(one, two)

    def number_test(self, size):
        low, high = sorted([self.number(size), self.number(size)], key=float)
        interval = f"{self.pick('[[((])')}{low}..{high}{self.pick(']]))[(')}"
        return self.pick(
            [
                *(f"{op} {self.number(size)}" for op in ORDERINGS),
                interval,
                interval,
                f"not in {interval}",
                f"< {low}, > {high}",
                f">= {low} and < {high}",
                f"$ < {low} or $ > {high} and != {low}",
                f"not ($ > {high})",
                f"$ * 2 >= {high}",
                f"!= {low}",
                low,
            ]
        )

    def condition(self):
        tests = [
            f"risk {self.pick(ORDERINGS)} {self.number(1)}",
            f"source == {self.pick(SOURCES)}",
            f"age in [20..{self.number(100)}]",
            "!flagged",
            "args.kind != 'wire'",
            *(f"risk < {limit}" for limit in self.limits),
            *(f"$nodes.node1.{limit} != null" for limit in self.limits[:1]),
        ]
        form = self.pick(["{}", "{} and {}", "{} or {}", "not ({} or {})", "{} or {} and {}"])
        return form.format(*self.random.sample(tests, 3))
