"""What ZEN and DMN share: cells, values of any type, hit policies, and the test for an allow.

Both loaders run their tables symbolically, so a table's result is a `Value` that the next table can read.
What cannot be certified is a value too, and is raised only if the chosen output turns out to depend on it.
"""
