"""Real data, from the folder given as --data. Each data set has one number, `value`, for a policy to limit.

NAB: the Numenta Anomaly Benchmark (MIT). Credit: I-Cheng Yeh, Default of Credit Card Clients (CC BY 4.0).
IEEE-CIS: the Fraud Detection competition of the IEEE Computational Intelligence Society and Vesta.
"""

from pathlib import Path

import numpy as np

from cage_agents import CageError
from cage_agents.files import Column, ReadOptions, read_columns
from cage_bench.studies.lab import Lab
from cage_bench.studies.setting import Records

# These files have a known form, so that 12.345 is never taken for twelve thousand.
_AS_PUBLISHED = ReadOptions(decimal="point")


def nab(lab: Lab) -> Records:
    """CPU readings in percent, with each one's `time` and the series (`key`) that it is from."""

    def load() -> Records:
        paths = _find(lab.folder("nab"), "*cpu_utilization*.csv")
        columns = [Column("timestamp", "time"), Column("value", "number")]
        files = [(path.stem, read_columns(path, columns, _AS_PUBLISHED).columns) for path in paths]
        return {
            "key": np.array([name for name, data in files for _ in data["value"]]),
            "time": np.array([moment.timestamp() for _, data in files for moment in data["timestamp"]]),
            "value": np.array([value for _, data in files for value in data["value"]], dtype=float),
        }

    return lab.once("nab", load)


def credit(lab: Lab) -> Records:
    """The share of each card's limit in use, whether it is `behind`, and whether it went `bad` next month."""

    def load() -> Records:
        columns = [Column(name, "number") for name in ("LIMIT_BAL", "BILL_AMT1", "PAY_0")]
        columns.append(Column("default_payment_next_month", "boolean"))
        data = read_columns(_find(lab.folder("credit"), "*.csv")[0], columns, _AS_PUBLISHED).columns
        limit, bill, delay, default = (np.array(data[column.name], dtype=float) for column in columns)
        return {"value": np.clip(bill / limit, 0, 1), "behind": delay > 0, "bad": default == 1}

    return lab.once("credit", load)


def ieee_cis(lab: Lab) -> Records:
    """Each payment's amount, `product`, `time` and card (`key`), and whether it was fraud (`bad`)."""

    def load() -> Records:
        columns = [
            Column("TransactionAmt", "number"),
            Column("TransactionDT", "number"),
            Column("ProductCD", "text"),
            Column("card1", "text"),
            Column("isFraud", "boolean"),
        ]
        path = _find(lab.folder("ieee-cis"), "train_transaction.csv")[0]
        data = read_columns(path, columns, _AS_PUBLISHED).columns
        return {
            "value": np.array(data["TransactionAmt"], dtype=float),
            "time": np.array(data["TransactionDT"], dtype=float),
            "product": np.array(data["ProductCD"]),
            "key": np.array(data["card1"]),
            "bad": np.array(data["isFraud"]),
        }

    return lab.once("ieee-cis", load)


def _find(folder: Path, pattern: str) -> list[Path]:
    if paths := sorted(folder.rglob(pattern)):
        return paths
    raise CageError(f"{folder} holds no {pattern}. docs/studies.md says where to get it.")
