from cage_agents.cli.output import to_json
from cage_agents.spec.gate import json_schema


def schema() -> None:
    """Print the JSON Schema of the gate file, for editors."""
    print(to_json(json_schema(), indent=2))
