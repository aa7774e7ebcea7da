"""What earlier releases stored. Their files in data/ must never be regenerated."""

from dataclasses import replace

import pytest

import coherbound as cb
from coherbound.cli.verify import verify
from samples import ROOT

FORMAT_5 = ROOT / "tests/data/format_5"


def test_format_1_opens_whole():
    """The file was written once, by the first release, and must never be regenerated."""
    stored = cb.load(ROOT / "tests/data/format_1.npz")
    assert set(stored) == {"model", "bounds", "frontier", "proof", "design"}
    assert stored["model"].name == "format 1"
    results = [*stored["bounds"], stored["frontier"], stored["proof"], stored["design"]]
    assert all(result.verify() for result in results)
    report = verify(ROOT / "tests/data/format_1.npz")
    assert report.ok and report.checked == len(results)
    assert cb.project_sdr(stored["bounds"][0]).value <= stored["bounds"][0].value


def test_format_2_opens_whole():
    """The file was written once, by release 0.2.0, and must never be regenerated."""
    stored = cb.load(path := ROOT / "tests/data/format_2.npz")
    report = verify(path)
    assert (report.ok, report.checked, stored["model"].name) == (True, 19, "format 2")
    assert [proof.summary()["status"].partition(" (")[0] for proof in stored["proofs"]] == [
        "proven",
        "proven",
        "proven only to within 47%",
        "node limit",
    ]


def test_format_3_opens_whole():
    """The file was written once, by release 0.3.0, and must never be regenerated."""
    stored = cb.load(path := ROOT / "tests/data/format_3.npz")
    report = verify(path)
    assert (report.ok, report.checked) == (True, 10)
    assert [proof.status for proof in stored["proofs"]] == ["proven"] * 3 + ["node limit"]
    assert all(design.value == design.strength for design in stored["designs"])
    assert cb.find_design(stored["bound"]).fidelity >= stored["bound"].threshold
    # The stored model does not know its file's ports, and is the same model nevertheless.
    assert stored["model"].ports is None
    fresh = replace(stored["model"], ports=cb.load_model(ROOT / "data/example/ris.toml").ports)
    problem = stored["bound"].problem
    assert problem.is_same_as(replace(problem, model=fresh))


def test_format_4_opens_whole():
    stored = cb.load(path := ROOT / "tests/data/format_4.npz")
    report = verify(path)
    assert (report.ok, report.checked, stored["model"].name) == (True, 19, "format 4")
    statuses = [proof.status for proof in stored["proofs"]]
    assert statuses == [*["proven"] * 2, "infeasible", *["proven"] * 2, "node limit", "proven"]
    values = [design.value for design in stored["designs"]]
    assert values == pytest.approx([0.0684895, 0.623125, 0.239319, 0.00837375], rel=1e-5)
    on_a_port = stored["bounds"][3].problem
    assert (on_a_port.output_port, on_a_port.target.shape) == (66, (70, 70))


def test_format_5_opens_whole():
    stored = cb.load(path := FORMAT_5 / "results.npz")
    report = verify(path)
    assert (report.ok, report.checked, stored["model"].name) == (True, 6, "format 5")
    with_cuts, uncoupled = stored["proofs"]
    assert with_cuts.direction is not None and with_cuts.status == uncoupled.status == "proven"
    assert (stored["design"].threshold, stored["miss"].meets_threshold) == (0.3, False)
    assert stored["bound"].problem.target.diagonal().real == pytest.approx([2 / 3, 0, 1 / 3, 0])


def test_what_the_command_line_saved_in_format_5_opens_whole():
    counts = {"bound": 1, "sweep": 11, "states": 2, "band": 6, "proven_band": 18}
    for name, count in counts.items():
        report = verify(FORMAT_5 / f"{name}.npz")
        assert (report.ok, report.checked) == (True, count)
    assert cb.load(FORMAT_5 / "bound.npz").design.bits == "1111"
    assert cb.load(FORMAT_5 / "sweep.npz")[4].design.bits == "1100"
    assert [design.bits for design in cb.load(FORMAT_5 / "band.npz")["designs"]] == ["1101"] * 3
    assert isinstance(cb.load(FORMAT_5 / "proven_band.npz")["bounds"][7], cb.Proof)


def test_format_6_opens_whole():
    for name, count, bits in (("band", 6, "1101"), ("states", 2, "0110")):
        stored = cb.load(path := ROOT / f"tests/data/format_6/{name}.npz")
        report = verify(path)
        assert (report.ok, report.checked) == (True, count)
        assert (stored["designs"][0].bits, stored.missing) == (bits, ())


def test_format_7_opens_whole():
    stored = cb.load(path := ROOT / "tests/data/format_7.npz")
    report = verify(path)
    assert (report.ok, report.checked) == (True, 10)
    assert [answer.status for answer in stored["answers"]] == ["proven", "proven", "infeasible"]
    assert (stored["band"].joint.status, stored["sweep"].missing) == ("proven", (2.42e9,))
    assert stored["far"].certificate.centre.shape == (7,)
