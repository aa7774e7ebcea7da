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
        assert case["says"].lower() in said.lower()
    if case["gives"]:
        answer = json.loads(printed)
        assert (status, answer["verified"]) == (0, True)
        assert answer["achieved"] == pytest.approx(case["gives"], rel=1e-5)
        # These options rightly warn of a contradicted reference, and of loads that never change.
        assert not said or {"--z0", "--band"} & set(case["arguments"])
