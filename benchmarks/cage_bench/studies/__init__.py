"""The paper's experiments, each a small declaration over the product's API. See docs/studies.md.

A study is a module with a `TITLE`, a docstring that asks its question, and `run(lab)`, which yields findings.
"""

STUDIES = {
    "categories": "How traffic divides among U, A, B, C and R",
}
