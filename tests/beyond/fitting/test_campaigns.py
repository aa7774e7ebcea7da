"""Campaigns with awkward layouts and real defects, from the files to the bound.

CAMPAIGN_SEED in the environment draws other systems.
"""

import json
import os

import pytest

import campaigns

CASES = """
plain hex hex_command analyser_csv citi subfolders two_days name_twice unmeasured empty_column
blank_cell flag_column cell_channels masks struct_array frequency_name sweep_as_inputs
wired_in_pairs parts_apart hdf5 json clean gain_droop weak_output_drifts loose_connector
stale_sweeps blank_sweeps two_elements_a_bit late_connector cold_start unplugged fill_value
fine_steps timestamps trace_twice other_csv half_citi two_frequency_lists centre_beside_sweep
rises_during_outage
""".split()  # noqa: SIM905


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    made = campaigns.Campaigns(
        tmp_path_factory.mktemp("campaigns"), int(os.environ.get("CAMPAIGN_SEED", 0))
    )
    campaigns.layouts(made)
    campaigns.defects(made)
    campaigns.mishaps(made)
    campaigns.rises_during_outage(made)
    assert [row["folder"] for row in made.rows] == CASES
    return made


@pytest.mark.mostly_slow
@pytest.mark.parametrize("name", CASES)
def test_each_campaign_gives_its_optimum_or_says_why_not(written, name, cli, monkeypatch):
    case = written.rows[CASES.index(name)]
    monkeypatch.chdir(written.out / name)
    status, printed, said = cli("fit", *case["arguments"], "--save", "fit.npz")
    if case["says"]:
        assert case["says"].lower() in (printed + said).lower()
    if covers := case.get("covers"):
        answer = json.loads(cli("bound", "fit.npz", "--prove", 60, "--json")[1])
        assert covers <= answer["bound_with_fit_error"] <= 1.15 * covers
    if case["gives"]:
        assert status == 0, said
        answer = json.loads(cli("bound", "fit.npz", "--prove", 60, "--json")[1])
        assert answer["bound"] == pytest.approx(case["gives"], rel=0.03)
        assert case["gives"] <= answer["bound_with_fit_error"] <= 1.15 * case["gives"]
        assert answer["best_measured"] <= answer["bound_with_fit_error"]
    if case["gives"] and not case["says"]:
        assert (said, "drift" in printed, "set aside" in printed) == ("", False, False)
