"""`cage demo`."""


def demo() -> None:
    """Watch an agent pay into a ledger with no gate, with a point check and with CAGE. It runs offline."""
    from cage_bench.story import tell

    tell()
