"""Files as users bring them, each with one trait, and the best power by brute force on Z."""

import json

import pytest

from samples import ROOT

FOLDER = ROOT / "tests/data/cases"
CASES = json.loads((FOLDER / "cases.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=[case["arguments"][0] for case in CASES])
def test_case(cli, monkeypatch, case):
    monkeypatch.chdir(FOLDER)
    status, printed, said = cli("bound", *case["arguments"], "--json")
    assert "truncated" not in said
    if case["says"]:
        assert (status, printed) == (2, "")
        assert case["says"].lower() in said.lower()
    else:
        answer = json.loads(printed)
        assert (status, answer["verified"]) == (0, True)
        assert answer["achieved"] == pytest.approx(case["gives"], rel=1e-5)
        # Only a z0 that overrides the one that a file states gets a warning.
        assert bool(said) == (case["arguments"][0] == "wrong_header.s5p")
