"""Gather the report's messages from the source, and bring the shipped catalogues up to date.

    python docs/update_catalogues.py

A new message is left blank in each catalogue, and the tests fail until it is translated.
"""

import ast
import json
import re
from collections.abc import Iterator
from pathlib import Path

import jinja2
from babel.messages import Catalog, pofile
from jinja2.ext import extract_from_ast

from planner.report.translation.catalogue_files import FOLDER, TEMPLATE

ROOT = Path(__file__).parents[1]
# How many of each function's first arguments are its message.
FUNCTIONS = {"_": 1, "N_": 1, "NN_": 2, "ngettext": 2, "pgettext": 2}
CALL = rf"\b({'|'.join(FUNCTIONS)})\("
STRING = r'\s*("(?:[^"\\]|\\.)*")'


def calls(text: str, suffix: str) -> Iterator[tuple[str, list[object]]]:
    """Each call's function and its arguments. Babel's own readers miss a call within a call."""
    if suffix == ".py":
        for node in sorted(ast.walk(ast.parse(text)), key=lambda node: getattr(node, "lineno", 0)):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in FUNCTIONS:
                yield node.func.id, [getattr(argument, "value", None) for argument in node.args]
    elif suffix == ".html":
        found = extract_from_ast(jinja2.Environment().parse(text), list(FUNCTIONS))
        for _line, function, arguments in found:
            yield function, list(arguments) if isinstance(arguments, tuple) else [arguments]
    else:
        for function, *strings in re.findall(rf"{CALL}{STRING}(?:,{STRING})?", text):
            yield function, [json.loads(string) for string in strings if string]


def gathered() -> Catalog:
    """Every message, with the files that use it."""
    catalogue = Catalog("en", header_comment="# The text of hazplan's report.")
    files = (file for top in ("planner", "flows") for file in sorted((ROOT / top).rglob("*")))
    for file in (file for file in files if file.suffix in (".py", ".html", ".js")):
        text = file.read_text("utf-8")
        for function, arguments in calls(text, file.suffix) if re.search(CALL, text) else ():
            texts = [a for a in arguments[: FUNCTIONS[function]] if isinstance(a, str)]
            if len(texts) == FUNCTIONS[function]:
                context = texts.pop(0) if function == "pgettext" else None
                message = tuple(texts) if texts[1:] else texts[0]
                catalogue.add(message, locations=[(file.name, None)], context=context)
    return catalogue


def save(catalogue: Catalog, file: Path) -> None:
    """Write a catalogue with each message on one line, so that it can be searched for."""
    with file.open("wb") as out:
        pofile.write_po(out, catalogue, width=0, ignore_obsolete=True, include_lineno=False)
    # Dates would change with every run, and Babel's flags take `0% none` for a format.
    stamps = (
        r'(?m)^"(POT?-|Project-|Generated-By|Report-Msgid|Language-Team|Language: en).*\n|^#, .*\n'
    )
    file.write_text(re.sub(stamps, "", file.read_text("utf-8")), "utf-8", newline="\n")


def main() -> None:
    """Rewrite the template, and each catalogue to match it."""
    template = gathered()
    save(template, TEMPLATE)
    for file in FOLDER.glob("*.po"):
        with file.open("rb") as content:
            catalogue = pofile.read_po(content)
        catalogue.update(template, no_fuzzy_matching=True)
        save(catalogue, file)


if __name__ == "__main__":
    main()
