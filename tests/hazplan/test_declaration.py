"""A command's flags, help and public name all follow from its function."""

import inspect

import pytest

import hazplan
from hazplan._cli.declaration import all_commands, as_flags
from tests.studies import write_study


def test_every_argument_is_described_and_has_one_spelling():
    arguments = [a for command in all_commands().values() for a in command.arguments]
    assert [a.name for a in arguments if not a.doc] == []
    assert len({(a.name, a.spelling) for a in arguments}) == len({a.name for a in arguments})


def test_a_docstring_gains_the_shared_arguments_in_their_order():
    doc = inspect.getdoc(hazplan.solve)
    places = [doc.index(f"\n    {name}: ") for name in inspect.signature(hazplan.solve).parameters]
    assert places == sorted(places)
    assert places[-1] < doc.index("Raises:")


@pytest.mark.parametrize(
    ("text", "spelled"),
    [
        ("Raise `time_limit_s=`, or `run_id=3`.", "Raise --time-limit, or --run 3."),
        ('`limits={"risk": 1000}`', "--limit risk=1000"),
        ("`name=`: `hazplan runs` and `mine=1`", "INPUT: `hazplan runs` and `mine=1`"),
    ],
)
def test_arguments_in_a_message_become_flags(text, spelled):
    assert as_flags(text) == spelled


def test_a_program_is_told_of_arguments_and_a_remedy_keeps_its_documented_file(tmp_path):
    study = write_study(tmp_path, toml="", lanes="from,to,km,people / A,Near,10,90 / A,Far,30,10")
    with pytest.raises(hazplan.InputError, match="`gap=`: It is 5"):
        hazplan.solve(study, gap=5)
    with pytest.raises(hazplan.NoPlanError) as caught:
        hazplan.solve(study, limits={"risk": 10})
    (change,) = caught.value.remedies[0]
    assert (change.file, change.text.partition(": ")[2]) == ("--limit", '`limits={"risk": 1000}`')
