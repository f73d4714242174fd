"""Black-box scorers, brought to one shape: states and rows of numbers in, a grid of votes out."""

import importlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cage_agents.backends.network import Inputs
from cage_agents.backends.network.inputs import Codes, Floats
from cage_agents.errors import CageError, quote, suggest
from cage_agents.records.fields import CategoricalField
from cage_agents.records.record_type import RecordType

Votes = Callable[[Codes, Floats], NDArray[np.bool_]]
"""Whether each row of numbers scores safe in each state, with the shape (states, numbers)."""
Table = Mapping[str, NDArray[Any]]


def per_record(predicate: Callable[[dict[str, Any]], Any]) -> Callable[[Table], list[Any]]:
    """Make a scorer of a function that takes one record at a time."""

    def scorer(columns: Table) -> list[Any]:
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [predicate(dict(zip(columns, row, strict=True))) for row in rows]

    return scorer


def black_box(scorer: Any, record: RecordType) -> tuple[Inputs, Votes]:
    """The fields that a function of columns or a fitted scikit-learn estimator reads, and its votes."""
    if hasattr(scorer, "predict"):
        inputs, score = _estimator(scorer, record)
    elif callable(scorer):
        inputs, score = Inputs(record), scorer
    else:
        raise CageError(f"A scorer is a function of columns or a fitted estimator, not {quote(scorer)}.")
    # A number that gets no noise must reach the scorer as it is, without a round trip through its logarithm.
    inputs.logs = [index for index in inputs.logs if inputs.reach[index]]
    categories = [_categories(field) for field in inputs.categorical]

    def votes(states: Codes, numbers: Floats) -> NDArray[np.bool_]:
        raw = inputs.raw(numbers)
        columns = {field.name: np.tile(raw[:, i], len(states)) for i, field in enumerate(inputs.numeric)}
        for index, field in enumerate(inputs.categorical):
            columns[field.name] = categories[index][states[:, index]].repeat(len(numbers))
        answer = score({name: columns[name] for name in inputs.names})
        return _read_votes(answer, len(states) * len(numbers)).reshape(len(states), len(numbers))

    return inputs, votes


def _categories(field: CategoricalField) -> NDArray[Any]:
    is_mixed = len({type(value) for value in field.values}) > 1
    return np.array(field.values, dtype=object if is_mixed else None)


def _read_votes(answer: Any, size: int) -> NDArray[np.bool_]:
    scores = np.asarray(answer)
    if scores.shape not in ((size,), (size, 1)) or scores.dtype.kind not in "biuf" or np.ma.is_masked(answer):
        raise CageError(
            f"the scorer must return one boolean or probability for each of its {size} rows, "
            f"not {scores.dtype} with the shape {scores.shape}"
        )
    if scores.dtype.kind != "b" and not ((scores >= 0) & (scores <= 1)).all():
        raise CageError("the scorer returned NaN, or a number outside 0 to 1")
    return scores > 0.5


def _estimator(estimator: Any, record: RecordType) -> tuple[Inputs, Callable[[Table], Any]]:
    if not set(np.asarray(getattr(estimator, "classes_", ())).tolist()) <= {0, 1}:
        raise CageError("The estimator's classes must be 0 and 1, or false and true, where 1 is safe.")
    if (names := getattr(estimator, "feature_names_in_", None)) is not None:
        for name in set(names) - record.fields.keys():
            raise CageError(f"The estimator reads {quote(name)}, not a field. {suggest(name, record.fields)}")
        try:
            frame = importlib.import_module("pandas").DataFrame
        except ImportError:
            raise CageError("The estimator was fitted on named columns. Run: pip install pandas") from None
        return Inputs(record, list(names)), lambda columns: estimator.predict(frame(columns))
    if (count := getattr(estimator, "n_features_in_", len(record.fields))) != len(record.fields):
        raise CageError(
            f"The estimator reads {count} columns, and the record has {len(record.fields)} fields. "
            "Fit it on the fields in the gate file's order, or on a data frame."
        )
    has_text = any(isinstance(value, str) for field in record.categorical for value in field.values)
    kind = object if has_text else float
    return Inputs(record), lambda columns: estimator.predict(np.stack([*columns.values()], 1, dtype=kind))
