"""Print figures as a table."""


def print_table(lines: dict[str, dict], corner: str = "") -> None:
    """One line for each label, and one column for each key of the figures."""
    keys = list(dict.fromkeys(key for figures in lines.values() for key in figures))
    cells = [[corner, *keys]]
    cells += [[label, *(_text(own.get(key, "")) for key in keys)] for label, own in lines.items()]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    for label, *figures in cells:
        print(label.ljust(first), *map(str.rjust, figures, widths), sep="  ")


def _text(value) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
