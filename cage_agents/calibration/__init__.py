"""Measure a record's budget from pairs, a time series or injected faults. See docs/calibration.md."""

from cage_agents.calibration.assessment import FaultEffect, measure_faults
from cage_agents.calibration.budget import FittedBudget, fit_budget
from cage_agents.calibration.freshness import Series, measure_freshness
from cage_agents.calibration.injector import FaultInjector
from cage_agents.calibration.pairs import Pairs

__all__ = [
    "FaultEffect",
    "FaultInjector",
    "FittedBudget",
    "Pairs",
    "Series",
    "fit_budget",
    "measure_faults",
    "measure_freshness",
]
