"""The readers of a campaign's workspaces, sweeps and tables of states, and `coherbound fit`."""

import json
import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import campaigns
import coherbound as cb
from coherbound.beyond.fitting.readers.states import read_states
from samples import measured, random_scattering

BAND = campaigns.BAND
STATES, H = measured(cb.simulate_cavity(4), 30)
S21 = {"inputs": [0], "outputs": [1], "frequency": 2.45e9}


def workspace(tmp_path, **variables):
    savemat(tmp_path / "lab.mat", {"states": STATES, "H": H} | variables)
    return tmp_path / "lab.mat"


def sweeps(tmp_path, suffix, text):
    np.savetxt(tmp_path / "states.csv", STATES, "%d", ",")
    (tmp_path / "sweeps").mkdir()
    for row, entry in enumerate(H[:, 0, 0]):
        (tmp_path / f"sweeps/run{row}{suffix}").write_text(text(row, entry))
    return tmp_path / "states.csv", tmp_path / "sweeps"


def test_two_lists_of_frequencies_that_are_equally_near_are_refused(tmp_path):
    swept = H[..., None] * [1, 2, 3]
    for rivals in (
        {"freq": BAND, "f": BAND + 1e7},
        {"cal": {"freq": BAND + 1e7}, "vna": {"freq": BAND}},
    ):
        with pytest.raises(cb.InputError, match=r"holds both .* for the frequencies"):
            cb.load_measurements(workspace(tmp_path, H=swept, **rivals), frequency=2.45e9)
    found = cb.load_measurements(workspace(tmp_path, H=swept, vna={"freq": BAND}), frequency=2.45e9)
    np.testing.assert_array_equal(found.channels, 2 * H)


def test_a_centre_frequency_does_not_hide_an_unnamed_sweep(tmp_path):
    path = workspace(tmp_path, H=H[:, :, 0, None] * np.arange(1, 6), f0=2.45e9)
    with pytest.raises(cb.InputError, match=r"4 outputs by 5 inputs.*variable freq"):
        cb.load_measurements(path, frequency=2.45e9)
    assert cb.load_measurements(path, frequency=2.45e9, axes="coi").frequency == 2.45e9
    freq = 2.45e9 + 1e6 * np.arange(-2, 3)
    path = workspace(tmp_path, H=H[:, :, 0, None] * np.arange(1, 6), f0=2.45e9, freq=freq)
    found = cb.load_measurements(path, frequency=2.45e9, axes="cof")
    np.testing.assert_array_equal(found.channels, 3 * H[:, :, :1])


def test_a_loop_counter_is_no_frequency(tmp_path):
    found = cb.load_measurements(workspace(tmp_path, f=3))
    assert found.frequency is None and "not used: f" in found.reading[-1]
    savemat(tmp_path / "n.mat", {"S": random_scattering(np.random.default_rng(0), 4), "f": 3})
    with pytest.raises(cb.InputError, match="the file has none; give frequency"):
        cb.load_model(tmp_path / "n.mat", [0], [1], [2, 3], z_alpha="1 nH", z_beta="1 pF")


def test_a_trace_that_only_some_files_have_is_refused(tmp_path):
    def text(row, entry):
        both = campaigns.analyser_csv(entry).replace("S21(DEG)", "S21(DEG),S22(DB),S22(DEG)")
        return (
            re.sub(r"(?m)^(\d.*)$", rf"\1,-9,{row}", both)
            if row != 7
            else campaigns.analyser_csv(entry)
        )

    with pytest.raises(cb.InputError, match=r"run7.csv differs from run0.csv .*its traces"):
        cb.load_measurements(*sweeps(tmp_path, ".csv", text), **S21 | {"inputs": [0, 1]})


def test_a_citi_file_without_references_is_not_said_to_have_any(tmp_path):
    files = sweeps(tmp_path, ".cti", lambda _, entry: campaigns.citi(entry))
    assert "do not name" in cb.load_measurements(*files, **S21).reading[-1]
    assert "75 Ω" in cb.load_measurements(*files, **S21, z0=75).reading[-1]  # without a warning
    (files[1] / "run0.cti").write_text(campaigns.citi(0.5j).replace("S[1,2]", "S[2,1]"))
    with pytest.raises(cb.InputError, match=r"S\[2,1\] twice"):
        cb.load_measurements(*files, **S21)


@pytest.mark.parametrize("link", [h5py.ExternalLink("today.h5", "/H"), h5py.SoftLink("/gone")])
@pytest.mark.parametrize(("name", "other"), [("channels", "H"), ("H", "old"), ("today", "old")])
def test_a_link_that_may_hold_the_channels_is_refused(tmp_path, link, name, other):
    with h5py.File(path := tmp_path / "lab.h5", "w") as file:
        file["states"], file[other], file[name] = STATES, 2 * H, link
    with pytest.raises(cb.InputError, match=f"{name} in .* a link.*copy.*--channels {other} "):
        cb.load_measurements(path)
    np.testing.assert_array_equal(cb.load_measurements(path, channels=other).channels, 2 * H)
    with h5py.File(path, "a") as file:
        del file[name]
        file[name] = H
    np.testing.assert_array_equal(cb.load_measurements(path, channels=name).channels, H)


def test_a_link_within_the_file_is_followed_and_an_unrelated_one_does_no_harm(tmp_path):
    with h5py.File(path := tmp_path / "lab.h5", "w") as file:
        file["states"], file["runs/first"], file["runs/second"] = STATES, 2 * H, H
        file["channels"] = h5py.SoftLink("/runs/second")
        file["calibration"] = h5py.ExternalLink("kit.h5", "/terms")
    np.testing.assert_array_equal(cb.load_measurements(path).channels, H)


def test_channels_that_cannot_be_read_are_not_replaced_by_another_array(tmp_path):
    np.savez(tmp_path / "lab.npz", states=STATES, channels=H.astype(object), reference=2 * H)
    with pytest.raises(cb.InputError, match=r"--channels.*never unpickled"):
        cb.load_measurements(tmp_path / "lab.npz")


def test_a_fit_is_saved_under_a_free_name(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab-fit.npz").write_text("mine")
    status, printed, said = cli("fit", workspace(tmp_path))
    assert (status, said, printed.splitlines()[-1]) == (0, "", "Saved the fit as lab-fit-2.npz")
    report = json.loads(cli("fit", "lab.mat", "--json")[1])
    assert (report["saved"], (tmp_path / "lab-fit.npz").read_text()) == ("lab-fit-3.npz", "mine")
    assert cb.load("lab-fit-2.npz").accuracy == cb.load("lab-fit-3.npz").accuracy > 35


def test_an_hdf5_file_that_a_logger_holds_is_not_called_damaged(tmp_path):
    script = (
        "import h5py, sys; f = h5py.File(sys.argv[1], 'w'); f.flush(); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path / "lab.h5"], **pipes) as logger:
        logger.stdout.readline()
        with pytest.raises(cb.InputError, match="open for writing in another program"):
            cb.load_measurements(tmp_path / "lab.h5")
        logger.communicate(b"\n")


@pytest.mark.parametrize("stamp", ["2026-03-01 10:00:{:02}", "Sun Mar  1 9:00:{:02} 2026"])
@pytest.mark.parametrize("joint", [",", ""], ids=["columns", "strings"])
@pytest.mark.parametrize("line", ["{bits},{time}\n", "{time},{bits}\n"])
def test_timestamps_beside_the_states_are_passed_over(tmp_path, stamp, joint, line):
    bits = (joint.join(map(str, row)) for row in STATES.astype(int))
    text = "".join(line.format(bits=b, time=stamp.format(k)) for k, b in enumerate(bits))
    (tmp_path / "states.csv").write_text(text)
    np.testing.assert_array_equal(read_states(tmp_path / "states.csv").states, STATES)


def test_an_unwritable_path_is_refused_before_the_work(cli, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cb, "fit_model", None)
    for flag, name in (("--save", "file/fit.npz"), ("--plot", "x" * 300 + ".png")):
        status, printed, said = cli("fit", workspace(tmp_path), flag, tmp_path / name)
        assert (status, printed) == (2, "") and "Cannot write" in said
    assert {path.name for path in tmp_path.iterdir()} == {"file", "lab.mat"}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["model", "model.v2", "~/m.npz"])
def test_what_was_saved_opens_under_the_name_that_it_was_given(cli, tmp_path, monkeypatch, name):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    assert cli("fit", workspace(tmp_path), "--save", name)[0] == 0
    assert cli("bound", name)[0] == cli("verify", name)[0] == 0
    cb.save(cb.load(name), name, overwrite=True)
    with cb.caching("~/cache"):
        cb.transmission_bound(cb.load_model(name))
    assert not (tmp_path / "~").exists()


def test_a_damaged_first_configuration_is_no_heading(tmp_path):
    (path := tmp_path / "states.csv").write_text("states,file\nO101,a.s2p\n0110,b.s2p\n1110,c.s2p")
    with pytest.raises(cb.InputError, match=r"Line 2 .* holds 'O101'"):
        read_states(path)


def test_columns_that_are_headed_in_another_order_are_named(tmp_path):
    (path := tmp_path / "states.csv").write_text("bit2,bit1,bit0\n0,0,1\n0,1,1\n1,1,0\n1,0,1")
    table = read_states(path)
    assert table.states[0].tolist() == [False, False, True]
    assert "from left to right, in the order bit2, bit1, bit0" in table.notes[0]
