"""The tables of a SQL store."""

import json

import sqlalchemy as sa

from cage_agents.runtime.plain import digest
from cage_agents.runtime.stores.base import FILTERS

VERSION = 1

metadata = sa.MetaData()

version = sa.Table(
    "cage_version", metadata, sa.Column("version", sa.Integer, primary_key=True, autoincrement=False)
)

state = sa.Table(
    "cage_state",
    metadata,
    *(sa.Column(name, sa.Text, primary_key=True) for name in ("kind", "owner", "name")),
    sa.Column("value", sa.Text, nullable=False),
    sa.Column("written", sa.Double, nullable=False),
    sa.Column("expires", sa.Double),
)

log = sa.Table(
    "cage_log",
    metadata,
    sa.Column("position", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),
    sa.Column("time", sa.Double, nullable=False),
    # Copies of parts of `body`, to filter by.
    *(sa.Column(name, sa.Text, index=name == "outcome") for name in FILTERS),
    sa.Column("is_unsettled", sa.Boolean, nullable=False),
    sa.Column("body", sa.Text, nullable=False),
)


def indexable(text: str) -> str:
    """Text that any database can hold and index. Different texts stay different."""
    escaped = json.dumps(text)[1:-1]
    return escaped if len(escaped) <= 600 else '"' + digest(text)
