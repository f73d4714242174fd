from xml.etree import ElementTree

import pytest
from scipy.stats import binomtest

from cage_agents.reporting import Rate, bar_chart, line_chart, render

HOSTILE = '"><script>alert(1)</script>'


@pytest.mark.parametrize(("k", "n"), [(0, 300), (1, 7), (50, 100), (40, 40)])
def test_the_interval_is_wilsons(k, n):
    expected = binomtest(k, n).proportion_ci(method="wilson")
    assert (Rate(k, n).low, Rate(k, n).high) == pytest.approx(tuple(expected))


def test_no_trials_claim_nothing():
    assert Rate(0, 0).to_dict() == {"k": 0, "n": 0, "rate": None, "low": 0, "high": 1}


def test_rarely_never_prints_as_never_nor_nearly_as_always():
    assert str(Rate(1, 100_000)) == "0.001% (1/100000)"
    assert str(Rate(99_999, 100_000)) == "99.999% (99999/100000)"


def test_labels_stay_text():
    series = {HOSTILE: [Rate(1, 2)], "other": [0.5]}
    bars = bar_chart(HOSTILE, [HOSTILE], series, label=HOSTILE)
    lines = line_chart(HOSTILE, [1], series, x_label=HOSTILE, y_label=HOSTILE, rules={HOSTILE: 0.2})
    for chart in (bars, lines):
        tree = ElementTree.fromstring(chart)
        assert tree.find(".//script") is None
        assert tree.find("figcaption").text == HOSTILE


def test_a_bar_is_as_long_as_its_value():
    tree = ElementTree.fromstring(bar_chart("t", ["a", "b"], {"s": [10, 40]}))
    short, long = (float(bar.get("width")) for bar in tree.iter("rect"))
    assert long / short == pytest.approx(4, rel=0.01)


def test_a_missing_value_breaks_the_line():
    tree = ElementTree.fromstring(line_chart("t", [1, 2, 3, 4], {"s": [1, 2, None, 4]}))
    assert tree.find(".//path[@class='trace']").get("d").count("M") == 2


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    "values", [[], [0], [None], [float("inf"), float("nan")], [Rate(0, 0)], [-3, 1e-9, 1e12]]
)
def test_odd_values_still_give_a_chart(values, log):
    places = list(range(len(values)))
    for chart in (
        bar_chart("t", places, {"s": values}, log=log),
        line_chart("t", places, {"s": values}, log_y=log),
    ):
        assert ElementTree.fromstring(chart).find(".//svg") is not None
        assert "nan" not in chart


def test_the_page_may_load_nothing():
    page = render("page.html")
    assert "default-src 'none'" in page
    assert "<script" not in page
    assert "http:" not in page
