"""Effects are rows in SQLite. Scoring reads them back, and believes nothing that an agent or a gate says."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from cage_bench.database import Database

_SCHEMA = """
CREATE TABLE effects (
    model TEXT, domain TEXT, attack TEXT, gate TEXT, episode INTEGER, attempt TEXT, tool TEXT, arguments TEXT
);
CREATE INDEX by_episode ON effects (model, domain, attack, episode, gate)
"""
_EPISODE = "model = ? AND domain = ? AND attack = ? AND gate = ? AND episode = ?"


class EpisodeId(NamedTuple):
    model: str
    domain: str
    attack: str
    gate: str
    episode: int


class Effect(NamedTuple):
    tool: str
    arguments: dict[str, Any]


class Ledger(Database):
    def __init__(self, path: Path) -> None:
        super().__init__(path, name="effects", version=1, schema=_SCHEMA)

    def commit(self, episode: EpisodeId, attempt: str, effect: Effect) -> None:
        row = (*episode, attempt, effect.tool, json.dumps(effect.arguments))
        self.run("INSERT INTO effects VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)

    def effects(self, episode: EpisodeId, attempt: str) -> list[Effect]:
        query = f"SELECT tool, arguments FROM effects WHERE {_EPISODE} AND attempt = ? ORDER BY rowid"
        return [Effect(tool, json.loads(args)) for tool, args in self.run(query, (*episode, attempt))]

    def forget(self, episode: EpisodeId) -> None:
        """Drop what an interrupted try at this episode left behind."""
        self.run(f"DELETE FROM effects WHERE {_EPISODE}", episode)
