"""Seeded changes to valid input, harmful or harmless. HAZPLAN_EXAMPLES multiplies the rounds."""

import csv
import io
import json
import os
import re

ROUNDS = int(os.environ.get("HAZPLAN_EXAMPLES", "1"))
_MARKS = (
    '"',
    "'",
    ",",
    ";",
    "\t",
    "\n",
    "\r",
    "\0",
    " ",
    "\ufeff",
    "\u0301",
    "\\",
    "(",
    ")",
    "<",
    ">",
    "",
)


def mutated(rng, data, words):
    """`data` with one to three changes, most of which keep it nearly well formed."""
    for _ in range(rng.randint(1, 3)):
        tokens = list(re.finditer(rb"[\w.-]+", data))
        start, end = rng.choice(tokens).span() if tokens else (0, 0)
        kind = rng.random()
        if kind < 0.45:
            new = rng.choice(words).encode()
        elif kind < 0.7 and tokens:
            new = rng.choice(tokens)[0]
        elif kind < 0.85:
            new = data[start:end] + rng.choice(_MARKS).encode() * rng.choice([1, 1, 2, 300])
        elif kind < 0.9:
            new = rng.randbytes(3)
        elif kind < 0.95:
            new = data[start:end] + data[start : start + rng.randint(1, 200)]
        else:
            new, end = b"", rng.randint(end, len(data))
        data = data[:start] + new + data[end:]
    return data


def restyled_csv(rng, data, delimiter=","):
    """The same table as another program would save it: in another encoding, quoted or padded."""
    text = io.StringIO()
    for row in csv.reader(io.StringIO(data.decode()), delimiter=delimiter):
        styles = [rng.choice(['"{}"', "{}", "{}", " {} "]) for _ in row]
        cells = (
            '"{}"'.format(cell.replace('"', '""'))
            if {delimiter, '"'} & set(cell)
            else style.format(cell)
            for cell, style in zip(row, styles, strict=True)
        )
        text.write(delimiter.join(cells) + "\n")
    ending = rng.choice(["", "\n", "\n\n\n", f"\n{delimiter}{delimiter}\n"])
    lines = (text.getvalue().rstrip("\n") + ending).replace("\n", rng.choice(["\n", "\r\n", "\r"]))
    return lines.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


def restyled_toml(rng, data):
    """The same settings with comments, blank lines and other line ends."""
    lines = [line + rng.choice(["", "  ", " # a = 1", "\n"]) for line in data.decode().splitlines()]
    return rng.choice(["\n", "\r\n"]).join(lines).encode(rng.choice(["utf-8", "utf-8-sig"]))


def restyled_xml(rng, data):
    """The same document with other quotes, and with white space and comments between elements."""

    def requoted(match):
        return rng.choice([match[0], b" %s = '%s'" % match.groups()])

    def spaced(match):
        return match[0] + rng.choice([b"", b"", b"\r\n  ", b"<!-- 1 -->"])

    data = re.sub(rb""" ([\w:.]+)="([^"'<>]*)"(?=[^<>]*>)""", requoted, data)
    return re.sub(rb"</[\w:]+>|/>", spaced, data)


def restyled_json(rng, data):
    """The same object with other indentation, its members in another order, and a new member."""
    members = [*json.loads(data).items(), ("source", "A survey")]
    rng.shuffle(members)
    return json.dumps(dict(members), indent=rng.choice([None, 0, 2, "\t"])).encode()
