import numpy as np
import pytest

from tests.calibration.building import write_csv


@pytest.fixture(scope="session")
def made_up_data(tmp_path_factory):
    """Small files in the shape of the three real data sets. Every value is random."""
    folder, rng, size = tmp_path_factory.mktemp("data"), np.random.default_rng(0), 1_200
    for name in ("nab/realAWSCloudwatch", "credit", "ieee-cis"):
        (folder / name).mkdir(parents=True)
    stamps = np.datetime64("2014-02-14T00:00:00") + np.arange(size) * np.timedelta64(300, "s")
    cpu = {
        "timestamp": np.char.replace(stamps.astype(str), "T", " "),
        "value": rng.uniform(0, 100, size).round(3),
    }
    write_csv(folder / "nab/realAWSCloudwatch/ec2_cpu_utilization_000000.csv", cpu)
    write_csv(
        folder / "nab/realAWSCloudwatch/ec2_network_in_000000.csv", {**cpu, "value": cpu["value"] * 1e6}
    )
    accounts = {
        "LIMIT_BAL": np.full(size, 50_000),
        "PAY_0": (delay := rng.integers(-2, 3, size)),
        **{f"PAY_{month}": rng.integers(-2, 3, size) for month in range(2, 7)},
        **{f"PAY_AMT{month}": rng.integers(5_000, size=size) for month in range(1, 7)},
        "BILL_AMT1": rng.integers(-100, 52_000, size),
        "default_payment_next_month": (rng.random(size) < np.where(delay > 1, 0.7, 0.05)).astype(int),
    }
    write_csv(folder / "credit/accounts.csv", accounts)
    payments = {
        "TransactionID": 2_000_000 + np.arange(size),
        "isFraud": (np.arange(size) % 30 == 0).astype(int),
        "TransactionDT": 86_400 + 20 * np.arange(size),
        "TransactionAmt": np.append(37.098, rng.lognormal(4, 1, size - 1).round(3)),
        "ProductCD": rng.choice(list("WWWCHRS"), size),
        "card1": 1_000 + np.arange(size) % 3,
        "card2": rng.choice(["", "404.0"], size),
        **{f"V{index}": [""] * size for index in range(1, 40)},
    }
    write_csv(folder / "ieee-cis/train_transaction.csv", payments)
    return folder
