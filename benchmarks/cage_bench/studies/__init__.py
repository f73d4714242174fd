"""The paper's experiments, each a small declaration over the product's API. See docs/studies.md.

A study is a module with a `TITLE`, a docstring that asks its question, and `run(lab)`, which yields findings.
"""

STUDIES = {
    "categories": "How traffic divides among U, A, B, C and R",
    "joint-gap": "The share in C against min(gap, epsilon) (S44)",
    "breaking": "False allows as the attacker leaves the budget (S33)",
    "lying-endpoint": "How large a lie gets through (S32)",
    "constructor": "Flips in the code that builds the record (S34)",
    "freshness": "Drift and false allows against staleness, on real series (S35, S36)",
    "geometry": "Autonomy under a ball, an ellipsoid, a cube and a box (S38)",
    "flooding": "Abstention forced from near the edge (S41)",
    "faults": "What each adapter fault does, and what covers it (S28, S30, S31)",
    "coverage": "Calibration against a known noise process",
}
