"""Rates with their intervals, charts, and the page that every HTML report is built on."""

from cage_agents.reporting.charts import bar_chart, line_chart
from cage_agents.reporting.page import render
from cage_agents.reporting.rate import Rate

__all__ = ["Rate", "bar_chart", "line_chart", "render"]
