"""What a study is given: its seed, its size, real data, and what earlier studies have built."""

import zlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cage_agents.errors import CageError

T = TypeVar("T")


class MissingDataError(CageError):
    """Ends a study that cannot go on without real data."""


@dataclass
class Lab:
    scratch: Path
    """A folder that is removed after the run."""
    seed: int = 0
    quick: bool = False
    data: Path | None = None
    _built: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def size(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def rng(self, *purpose: object) -> np.random.Generator:
        """A stream that depends on the seed and the purpose alone, not on which studies ran before."""
        return np.random.default_rng([self.seed, zlib.crc32(repr(purpose).encode())])

    def once(self, key: Hashable, build: Callable[[], T]) -> T:
        """Share something costly, such as a trained gate, between the studies of one run."""
        if key not in self._built:
            self._built[key] = build()
        built: T = self._built[key]
        return built

    def has(self, dataset: str) -> bool:
        return self.data is not None and (self.data / dataset).is_dir()

    def folder(self, dataset: str) -> Path:
        if self.data is None or not self.has(dataset):
            raise MissingDataError(
                f"This study needs real data: pass --data with a folder that holds {dataset}/. "
                "docs/studies.md says where to get it."
            )
        return self.data / dataset
