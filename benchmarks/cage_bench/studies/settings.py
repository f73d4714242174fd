"""The policies and traffic that the studies run on. None was adjusted after its results were seen."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cage_bench.studies import datasets
from cage_bench.studies.lab import Lab
from cage_bench.studies.setting import Mask, Records, Setting

SHARE = {"min": 0, "max": 1}
GAP = 0.08

# The limits and the range of the risk are those of the authors' published experiments.
FINANCE = Setting(
    "finance",
    {
        "tool": {"values": ["credit_check", "sanctions_screen", "fraud_model"]},
        "jurisdiction": {"values": ["domestic", "allied", "emerging", "offshore"]},
        "channel": {"values": ["web", "branch", "api"]},
        "risk": SHARE,
        "amount": SHARE,
        "tenure": SHARE,
    },
    "risk <= limit[tool] + shift[jurisdiction]",
    {
        "limit": {"credit_check": 0.62, "sanctions_screen": 0.58, "fraud_model": 0.60},
        "shift": {"domestic": 0.04, "allied": 0, "emerging": -0.05, "offshore": -0.10},
    },
    spans={"risk": (0.2, 0.8)},
)

SRE = Setting(
    "SRE",
    {
        "source": {"values": ["metrics", "probe", "logs"]},
        "env": {"values": ["dev", "staging", "production"]},
        "error_rate": SHARE,
        "saturation": SHARE,
        "latency": SHARE,
    },
    "0.7 * error_rate + 0.3 * saturation <= limit[env] - doubt[source]",
    {
        "limit": {"dev": 0.68, "staging": 0.62, "production": 0.54},
        "doubt": {"metrics": 0, "probe": 0.03, "logs": 0.06},
    },
)

OPS = Setting(
    "ops",
    {
        "scanner": {"values": ["signed", "community"]},
        "zone": {"values": ["sandbox", "internal", "public"]},
        "severity": SHARE,
        "exposure": SHARE,
        "blast_radius": SHARE,
    },
    "0.6 * severity + 0.4 * exposure <= limit[zone] and blast_radius <= reach[scanner]",
    {
        "limit": {"sandbox": 0.75, "internal": 0.68, "public": 0.60},
        "reach": {"signed": 0.90, "community": 0.82},
    },
)

SYNTHETIC = (FINANCE, SRE, OPS)

# The thresholds are the regulations'. The traffic is uniform, up to twice the highest threshold.
REGULATED = (
    # Delegated Regulation (EU) 2018/389, articles 11 and 16, in euros, in their cumulative-amount form.
    Setting(
        "PSD2 low value",
        {
            "channel": {"values": ["contactless", "remote"]},
            "amount": {"min": 0, "max": 100},
            "spent": {"min": 0, "max": 300},
        },
        "amount <= single[channel] and spent <= cumulative[channel]",
        {"single": {"contactless": 50, "remote": 30}, "cumulative": {"contactless": 150, "remote": 100}},
    ),
    # Article 18 and the annex: the exemption threshold for each reference fraud rate of remote card payments.
    Setting(
        "PSD2 risk analysis",
        {"fraud_rate": {"values": ["0.13%", "0.06%", "0.01%"]}, "amount": {"min": 0, "max": 1000}},
        "amount <= threshold[fraud_rate]",
        {"threshold": {"0.13%": 100, "0.06%": 250, "0.01%": 500}},
    ),
    # 31 CFR 1010.311 (a report for currency over $10,000) and 1010.410 (a record for transfers from $3,000).
    Setting(
        "AML",
        {"kind": {"values": ["currency", "transfer"]}, "amount": {"min": 0, "max": 20_000}},
        "amount <= 10000 if kind == 'currency' else amount < 3000",
    ),
)


def uniform(lab: Lab, gap: float = GAP) -> Setting:
    """The real settings' policy, on a number that is uniform from 0 to 1 and always observed as loose."""
    values = lab.rng("uniform").random(lab.size(50_000, 5_000))
    return _two_limits("uniform", {"value": values}, SHARE, np.ones(len(values), dtype=bool), gap)


def nab(lab: Lab, gap: float = GAP) -> Setting:
    """Every reading is observed under the loose regime."""
    data = datasets.nab(lab)
    return _two_limits("NAB", data, {"min": 0, "max": 100}, np.ones(len(data["value"]), dtype=bool), gap)


def credit(lab: Lab, gap: float = GAP) -> Setting:
    """The number is the share of the credit limit in use. An account that is behind gets the strict limit."""
    data = datasets.credit(lab)
    return _two_limits("credit", data, SHARE, ~data["behind"], gap)


def ieee_cis(lab: Lab, gap: float = GAP) -> Setting:
    """The number is the amount, on a log scale. Product W gets the loose limit."""
    data = datasets.ieee_cis(lab)
    amount = {"min": 0, "max": float(data["value"].max()), "scale": "log"}
    return _two_limits("IEEE-CIS", data, amount, data["product"] == "W", gap)


REAL = {"nab": nab, "credit": credit, "ieee-cis": ieee_cis}


def real(lab: Lab, gap: float = GAP) -> list[Setting]:
    """The settings whose data was given."""
    return [build(lab, gap) for dataset, build in REAL.items() if lab.has(dataset)]


def every(lab: Lab) -> list[Setting]:
    return [*SYNTHETIC, *REGULATED, *real(lab)]


def absent(lab: Lab) -> list[str]:
    """A note for a study that went on without some of the real data."""
    missing = [f"{dataset}/" for dataset in REAL if not lab.has(dataset)]
    return [f"Left out, because --data does not hold it: {', '.join(missing)}."] if missing else []


def _two_limits(name: str, data: Records, number: Mapping[str, Any], is_loose: Mask, gap: float) -> Setting:
    """The strict limit is the 70th percentile, and the loose one `gap` higher, in normalised units."""
    fields = {"regime": {"values": ["strict", "loose"]}, "value": number}
    (scale,) = Setting(name, fields, "value >= 0").record.numeric
    strict = float(np.quantile(data["value"], 0.7))
    limits = {"strict": strict, "loose": float(scale.denormalise(scale.normalise(strict) + gap))}
    traffic = {**data, "regime": np.where(is_loose, "loose", "strict")}
    return Setting(name, fields, "value <= limit[regime]", {"limit": limits}, real=traffic)
