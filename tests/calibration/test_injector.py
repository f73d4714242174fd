import asyncio
import json
from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import pytest
from langchain_core.runnables import RunnableConfig
from langchain_core.tools import BaseTool, tool
from pydantic import BaseModel

from cage_agents import CageError
from cage_agents.calibration import FaultInjector, faults, fit_budget
from tests.calibration.building import SHARE, record_of

FIELDS = {"source": {"values": ["a", "b", "c"]}, "x": SHARE, "y": SHARE}
RECORD = record_of(FIELDS, key="id")
TRUE = {"id": "1", "source": "a", "x": 0.5, "y": 0.25, "memo": "text"}
TO_B = faults.WrongProvenance("source", {"a": ["b"]})


class Model(BaseModel):
    id: str
    source: str
    x: float
    y: float
    memo: str


@dataclass(frozen=True)
class Data:
    id: str
    source: str
    x: float
    y: float
    memo: str


class Named(NamedTuple):
    id: str
    source: str
    x: float
    y: float
    memo: str


def last(fault, *records):
    injector = FaultInjector(RECORD, [fault])
    return [injector.corrupt(record) for record in records][-1]


@pytest.mark.parametrize(
    "shape",
    [
        dict,
        json.dumps,
        lambda r: [r],
        lambda r: ("prose", r),
        lambda r: Model(**r),
        lambda r: Data(**r),
        lambda r: Named(**r),
    ],
)
def test_a_result_keeps_its_shape_and_the_original_is_untouched(shape):
    result = shape(dict(TRUE))
    assert last(TO_B, result) == shape(TRUE | {"source": "b"})
    assert result == shape(TRUE)


def test_a_nested_field_is_written_where_it_is_read():
    injector = FaultInjector(record_of({"x": {**SHARE, "path": "a.b[1].c"}}), [faults.NormalisationSkew(0.5)])
    result = {"a": {"b": [0, {"c": 0.5}]}}
    before = deepcopy(result)
    assert injector.corrupt(result) == {"a": {"b": [0, {"c": 0.25}]}}
    assert result == before


def test_each_fault_does_what_it_says():
    other = TRUE | {"id": "2", "x": 0.9}
    assert last(faults.WrongPolicyPack("source"), TRUE)["source"] in "bc"
    assert last(faults.ReadThenActRace("source"), TRUE | {"source": "c"}, other, TRUE)["source"] == "c"
    assert last(faults.StaleCache(), TRUE | {"x": 0.1}, other, TRUE) == TRUE | {"x": 0.1}
    assert last(faults.KeyCollision(), other, TRUE) == other
    assert last(faults.KeyCollision(relabel=True), other, TRUE) == other | {"id": "1"}
    assert last(faults.SchemaTransposition("x", "y"), TRUE) == TRUE | {"x": 0.25, "y": 0.5}
    assert last(faults.NormalisationSkew(1, 0.25, fields=["y"]), TRUE) == TRUE | {"y": 0.5}


def test_a_cache_remembers_what_was_served_though_the_adapter_reuses_its_dict():
    injector, state = FaultInjector(RECORD, [faults.StaleCache()]), dict(TRUE)
    injector.corrupt(state)
    state["x"] = 0.9
    assert injector.corrupt(state)["x"] == 0.5


def test_faults_combine_in_whatever_order_they_are_listed():
    injector = FaultInjector(RECORD, [TO_B, faults.StaleCache()])
    injector.corrupt(TRUE | {"x": 0.1})
    assert injector.corrupt(TRUE) == TRUE | {"source": "b", "x": 0.1}


def test_injected_faults_calibrate_to_their_own_size():
    jitter = faults.NumericJitter(0.02, fields=["x"])
    injector = FaultInjector(RECORD, [jitter, faults.WrongProvenance("source", {"a": ["b"]}, rate=0.2)])
    injector.corrupt([TRUE] * 3_000)
    fitted = fit_budget(injector.pairs())
    assert injector.pairs().swaps().mean() == pytest.approx(0.2, abs=0.03)
    assert fitted.epsilon == pytest.approx(1.96 * 0.02, rel=0.06)
    assert fitted.may_be == {"source": {"b": ["a"]}}


def test_functions_are_wrapped_sync_and_async():
    async def fetch(key):
        return TRUE | {"id": key}

    injector = FaultInjector(RECORD, [TO_B])
    assert injector.wrap(lambda: TRUE)()["source"] == "b"
    assert asyncio.run(injector.wrap(fetch)("7")) == TRUE | {"id": "7", "source": "b"}
    assert asyncio.run(injector.wrap(lambda: fetch("7"))())["source"] == "b"


def test_a_langchain_tool_keeps_its_schema_its_config_and_its_original():
    @tool(response_format="content_and_artifact")
    def read(id: str, config: RunnableConfig):
        """Read one."""
        return config["configurable"]["word"], TRUE | {"id": id}

    @tool
    async def read_later(id: str):
        """Read one."""
        return TRUE

    injector = FaultInjector(RECORD, [TO_B])
    call, config = (
        {"type": "tool_call", "id": "c", "name": "read", "args": {"id": "7"}},
        {"configurable": {"word": "hi"}},
    )
    message = injector.wrap(read).invoke(call, config)
    assert (message.content, message.artifact["source"]) == ("hi", "b")
    assert injector.wrap(read).args == read.args
    assert read.invoke(call, config).artifact["source"] == "a"
    assert asyncio.run(injector.wrap(read_later).ainvoke({"id": "1"}))["source"] == "b"


def test_a_tool_with_no_function_is_refused():
    class Custom(BaseTool):
        def _run(self):
            return TRUE

    with pytest.raises(CageError, match="Wrap the function"):
        FaultInjector(RECORD, []).wrap(Custom(name="custom", description=""))


def test_an_unreadable_result_passes_through_with_a_warning(caplog):
    assert last(TO_B, "the service is down") == "the service is down"
    assert "No fault was injected" in caplog.text


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (faults.WrongProvenance("sorce"), "Did you mean 'source'"),
        (faults.WrongProvenance("source", {"a": ["z"]}), "not one of its categories"),
        (faults.NumericJitter(rate=2), "from 0 to 1"),
        (faults.NumericJitter(fields=["source"]), "cannot strike"),
        (faults.NumericJitter(), "more than keys and indices"),
        (faults.SchemaTransposition("x", "x"), "two fields"),
        (faults.StaleCache(0), "at least 1"),
        (faults.KeyCollision(), "no key"),
    ],
)
def test_a_fault_that_cannot_strike_is_refused_at_once(fault, message):
    with pytest.raises(CageError, match=message):
        FaultInjector(record_of({**FIELDS, "y": {**SHARE, "path": "max(ys)"}}), [fault])
