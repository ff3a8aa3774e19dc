"""The headers of programs that write no plain row of titles."""

import re


def with_plain_header(lines: list[str]) -> list[str]:
    """Geant4's CSV or a MAD-X table, with one row of titles. Each line keeps its number."""
    marked = next((i for i, line in enumerate(lines) if line[:1] not in "#@*$"), len(lines))
    head = lines[:marked]
    if titles := re.findall(r"^#column \S+ (.*)", "\n".join(head), re.MULTILINE):
        code = re.search(r"^#separator (\d{1,3})\b", "\n".join(head), re.MULTILINE)
        header = (chr(int(code[1])) if code else ",").join(titles)
    elif any(re.match(r"\$\s+%", line) for line in head):
        header = next((line[1:] for line in head if line.startswith("*")), "")
    else:
        return lines
    return [""] * (marked - 1) + [header, *lines[marked:]]
