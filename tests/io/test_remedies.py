"""Each message that says how to change a file, followed on a file with a known answer."""

import re
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import coherbound as cb
from coherbound.beyond.fitting.readers.states import read_states
from samples import (
    ROOT,
    all_states,
    gaussian,
    measured,
    random_model,
    random_scattering,
    switched_in_columns,
)

S = random_scattering(np.random.default_rng(0), 5)
Z = 50 * (np.eye(5) + S) @ np.linalg.inv(np.eye(5) - S)
ROLES = {"inputs": [0], "outputs": [1], "elements": [2, 3, 4]}
LOADS = {"z_alpha": 5 + 10j, "z_beta": 2 - 200j}
MODEL = cb.Model.from_scattering(
    S, **ROLES, **{key[2:]: (ohms - 50) / (ohms + 50) for key, ohms in LOADS.items()}
)
BLOCKS = {"H0": MODEL.h0, "A": MODEL.a, "Gamma": MODEL.gamma, "B": MODEL.b, "z0": 50}


def assert_right(path, expected=MODEL, **options):
    model, states = cb.load_model(path, **LOADS, **options), all_states(expected)
    np.testing.assert_allclose(model.transmission(states), expected.transmission(states), 1e-9)


def point(megahertz, s=S):
    """Return one point in magnitude and angle, which advice that assumes RI would ruin."""
    rows = (" ".join(f"{abs(v)!r} {np.angle(v, deg=True):.15g}" for v in row) for row in s.tolist())
    return f"{megahertz} " + "\n".join(rows) + "\n"


PLAIN = "# MHz S MA R 50\n" + point(2400)
KEYWORDS = "[Version] 2.0\n# MHz S MA R 1\n[Number of Ports] 5\n[Reference] 50 50 50 50 50\n"
VERSION_2 = KEYWORDS + "[Matrix Format] Full\n[Network Data]\n" + point(2400)


@pytest.mark.parametrize(
    "reference", ["R 50[ohm]", "R 50 Ohms", "R 50Ω", "R 50 (Ω)", "R=50 ohm", "R50", "R 50.0 [Ohm]"]
)
def test_a_unit_after_the_reference_is_read(tmp_path, reference):
    (path := tmp_path / "n.s5p").write_text(PLAIN.replace("R 50", reference), "utf-8")
    assert_right(path, **ROLES)


@pytest.mark.parametrize(
    ("right", "old", "new", "message"),
    [
        (PLAIN, "MHz", "Megahertz", "Cannot read 'megahertz'.*Correct that word"),
        (PLAIN, "R 50", "R 0.05 kohm", "Cannot read 'kohm'.*reference in ohms"),
        (PLAIN, "50\n", "50 calibrated\n", "'calibrated'.*comment on a line of its own"),
        (PLAIN, "# MHz S MA R 50\n", "", "no option line.*export it again"),
        (PLAIN, "2400 ", "2400 l", "Line 2 .*correct it"),
        (PLAIN, "2400 ", point(2500) + "2400 ", "one segment in each file"),
        (VERSION_2, "[Reference]", "[Referenz]", "spelling.*Did you mean 'reference'"),
        (VERSION_2, "Full", "Whole", "must be Full, Lower or Upper"),
        (
            VERSION_2,
            "[Number of Ports] 5",
            "[Number of Ports] 4",
            "matrices of 4 ports.*its header",
        ),
    ],
    ids=range(9),
)
def test_touchstone_advice_changes_only_what_is_wrong(tmp_path, right, old, new, message):
    (path := tmp_path / "n.s5p").write_text(right.replace(old, new, 1))
    with pytest.raises(cb.InputError, match=message) as caught:
        cb.load_model(path, **ROLES, **LOADS)
    assert not re.search("S RI|remove", str(caught.value))
    path.write_text(right)
    assert_right(path, **ROLES)


@pytest.mark.parametrize(("name", "message"), [("n.s4p", "correct its name"), ("n.ts", ".sNp")])
def test_a_file_that_is_renamed_as_told(tmp_path, name, message):
    (path := tmp_path / name).write_text(PLAIN)
    with pytest.raises(cb.InputError, match=message):
        cb.load_model(path, **ROLES, **LOADS)
    assert_right(path.rename(tmp_path / "n.s5p"), **ROLES)


@pytest.mark.parametrize("suffix", [".s5p", ".mat"])
def test_a_repeated_frequency_is_refused_only_if_it_is_used_and_differs(tmp_path, suffix):
    def write(*points):
        if suffix == ".mat":
            savemat(path, {"f_MHz": [f for f, _ in points], "S": [s for _, s in points]})
        else:
            path.write_text("# MHz S MA R 50\n" + "".join(point(*pair) for pair in points))

    path = tmp_path / f"n{suffix}"
    write((2300, S / 2), (2400, S / 2), (2400, S), (2500, S))
    assert_right(path, frequency=2.5e9, **ROLES)
    assert len(cb.load_sweep(path, band=[2.3e9, 2.5e9], **ROLES, **LOADS)) == 2
    for load, choice in (
        (cb.load_model, {"frequency": 2.4e9}),
        (cb.load_sweep, {"band": "2.3-2.4 GHz"}),
        (cb.load_sweep, {}),
    ):
        with pytest.raises(cb.InputError, match=r"2.4 GHz twice.*points 2 and 3.*delete one"):
            load(path, **choice, **ROLES, **LOADS)
    for points in ([(2300, S / 2), (2400, S)], [(2300, S / 2), (2400, S), (2400, S)]):
        write(*points)
        assert_right(path, frequency=2.4e9, **ROLES)


def test_overlapping_segments_of_a_two_port_are_not_taken_for_noise_data(tmp_path):
    text = "# MHz S MA R 50\n" + "".join(f"{f} .1 0 .2 0 .2 0 .1 0\n" for f in (1, 3, 2, 4))
    (path := tmp_path / "n.s2p").write_text(text)
    with pytest.raises(cb.InputError, match="segments of its sweep overlap"):
        cb.load_model(path, [0], [0], [1], 3e6, **LOADS)


PORTS = {"T": [0], "R": [1], "S": [2, 3, 4]}


def test_blocks_of_an_impedance_matrix_are_assembled_as_told(tmp_path):
    blocks = {f"Z_{i}{j}": Z[np.ix_(PORTS[i], PORTS[j])] for i in PORTS for j in PORTS}
    given = {name: blocks[name] for name in ("Z_RT", "Z_RS", "Z_SS", "Z_ST")}
    savemat(path := tmp_path / "n.mat", given)
    with pytest.raises(cb.InputError, match="whole matrix") as caught:
        cb.load_model(path, **LOADS)
    assert ":Z_SS" not in str(caught.value)
    with pytest.raises(cb.InputError, match="no block alone is the network"):
        cb.load_model(f"{path}:Z_SS:Z", [0], [1], [2], **LOADS)
    given |= {f"Z_{name[:1:-1]}": block.T for name, block in given.items()}
    given |= {name: blocks[name] for name in ("Z_TT", "Z_RR")}
    manual = (ROOT / "docs/formats.md").read_text("utf-8")
    assert re.search("under '(.*)'", str(caught.value))[1] in manual
    rows = re.search(r"`Z = \[(.*?)\]", manual)[1].split(";")
    savemat(path, given | {"Z": np.block([[given[name] for name in row.split()] for row in rows])})
    assert_right(path, **ROLES)


@pytest.mark.parametrize("name", ["Gamma", "H0"])
def test_zeros_stand_for_a_missing_block(tmp_path, name):
    savemat(path := tmp_path / "n.mat", {key: BLOCKS[key] for key in BLOCKS if key != name})
    with pytest.raises(cb.InputError, match=f"missing: {name.lower()};.* zeros"):
        cb.load_model(path, **LOADS)
    savemat(path, zeroed := BLOCKS | {name: 0 * BLOCKS[name]})
    assert_right(path, cb.Model(*list(zeroed.values())[:4], MODEL.alpha, MODEL.beta))


@pytest.mark.parametrize(
    ("wrong", "message", "right", "choice"),
    [
        ({"S": S.reshape(25, 1)}, r"S \(25, 1\).*N × N matrix", {"S": S}, ""),
        ({"M": Z}, r"M \(5, 5\).*n.mat:NAME:S", {"M": Z}, ":M:Z"),
        ({"Z_total": Z, "a": 1, "b": 2}, r"Z_total \(5, 5\)", {"Z_total": Z}, ":Z_total"),
        ({"S": S / 2, "S_matrix": S}, "as in n.mat:S_matrix", {"S": 0, "S_matrix": S}, ":S_matrix"),
        ({"S": [S / 2, S]}, "needs a variable freq", {"S": [S / 2, S], "freq": [1e9, 2.4e9]}, ""),
        ({"S": S, "z0": [50, 50]}, r"shape \(1, 2\); give z0", {"S": S, "z0": 50}, ""),
    ],
    ids=range(6),
)
def test_advice_on_variables(tmp_path, wrong, message, right, choice):
    savemat(path := tmp_path / "n.mat", wrong)
    with pytest.raises(cb.InputError, match=message):
        cb.load_model(path, **ROLES, **LOADS)
    savemat(path, right)
    assert_right(f"{path}{choice}", frequency=2.4e9, **ROLES)


@pytest.mark.parametrize(
    ("wrong", "message", "right"),
    [
        ("2,0,0,1\n0,-1,1,0", "write each entry as 0.5-0.2i", "2,1i\n-1i,1"),
        ("2.0;0+1,0i\n-1i;1", "one decimal sign", "2,0;0+1,0i\n-1i;1"),
        ("2;1i\n-1i", "fill the rows", "2;1i\n-1i;1"),
        ("2;1x\n-1i;1", "write numbers as 0.5-0.2i", "2;0+1i\n-1i;1"),
        ("2;1i\n1i;1", "signs of their imaginary parts", "2;1i\n-1i;1"),
    ],
    ids=range(5),
)
def test_advice_on_a_matrix_in_text(tmp_path, wrong, message, right):
    (path := tmp_path / "c.csv").write_text(wrong)
    with pytest.raises(cb.InputError, match=message):
        cb.load_coherency(path)
    path.write_text(right)
    np.testing.assert_allclose(cb.load_coherency(path), [[2, 1j], [-1j, 1]])


def test_the_stated_convention_is_that_of_the_samples(capsys):
    x, model = gaussian(np.random.default_rng(0), 50, 3), random_model(0)
    h, manual = model.transmission("ababa"), (ROOT / "docs/formats.md").read_text("utf-8")
    c_in = eval(re.search(r"`([^`]*)` in NumPy", manual)[1], {"X": x, "n": len(x)})
    np.testing.assert_allclose(c_in, cb.estimate_coherency(x))
    delivered = (np.abs(h @ x.T) ** 2).mean(axis=1)
    np.testing.assert_allclose(cb.propagate(h, c_in).diagonal(), delivered)
    with pytest.raises(SystemExit):
        cb.cli.main(["bound", "--help"])
    for text in (capsys.readouterr().out, manual, cb.load_coherency.__doc__):
        assert "X.'*conj(X)/n" in re.sub(r"\s", "", text) and "cov(X)" in text


READERS = {
    **dict.fromkeys(["n.s5p", "n.ts", "n.mat", "n.npz", "n.toml"], cb.load_model),
    **dict.fromkeys(["c.csv", "c.npy", "c.mat"], cb.load_coherency),
    **dict.fromkeys(["lab.h5", "lab.mat", "lab.npz", "lab.csv", "lab.pkl"], cb.load_measurements),
    "proof.npz": cb.load,
    "load.s1p": lambda path: cb.load_model(ROOT / "data/example/ris.toml", alpha=path),
}


@pytest.mark.parametrize("name", READERS)
def test_every_reader_recognises_a_placeholder(tmp_path, name):
    pointer = "version https://git-lfs.github.com/spec/v1\noid sha256:5e\nsize 48213\n"
    for text, message in ((pointer, "Git LFS pointer"), ("\n<!DOCTYPE html>", "web page")):
        (tmp_path / name).write_text(text)
        with pytest.raises(cb.InputError, match=message):
            READERS[name](tmp_path / name)


STATES, H = measured(random_model(0), 40)
BITS = ["".join(map(str, row)) for row in STATES.astype(int)]
LETTERS = [bits.translate(str.maketrans("01", "ab")) for bits in BITS]


def assert_campaign(path):
    found = cb.load_measurements(path)
    np.testing.assert_array_equal(found.states, STATES)
    np.testing.assert_array_equal(found.channels, H)


@pytest.mark.parametrize("source", ["day1.h5", "/another/machine/day1.h5"])
def test_a_virtual_dataset_needs_its_source(tmp_path, source):
    layout = h5py.VirtualLayout(H.shape, complex)
    layout[:] = h5py.VirtualSource(source, "H", H.shape)
    with h5py.File(path := tmp_path / "lab.h5", "w") as file:
        file["states"] = STATES
        file.create_virtual_dataset("H", layout)
    for _ in ("without the file", "without its dataset"):
        with pytest.raises(cb.InputError, match=r"day1\.h5.* missing"):
            cb.load_measurements(path)
        h5py.File(tmp_path / "day1.h5", "w").close()
    with h5py.File(tmp_path / "day1.h5", "w") as file:
        file["H"] = H
    assert_campaign(path)


@pytest.mark.parametrize("name", ["H", "latest/H"])
def test_a_dataset_is_found_under_each_of_its_names(tmp_path, name):
    with h5py.File(path := tmp_path / "lab.h5", "w") as file:
        file["states"], file["A/raw"], file["A/other"] = STATES, H, 2 * H
        file["A/loop"] = file["A"]
        if name == "H":
            file["H"] = file["A/raw"]
        else:
            file["A/H"] = file["A/raw"]
            file["latest"] = file["A"]
    assert_campaign(path)
    found = cb.load_measurements(path, channels=name.replace("/", "."))
    np.testing.assert_array_equal(found.channels, H)


CRASH = """
import os, signal, h5py, numpy
file = h5py.File("lab.h5", "w", libver="latest")
file.update(numpy.load("lab.npz"))
file.flush()
os.kill(os.getpid(), signal.SIGTERM)  # after os._exit, Windows would let HDF5 close the file
"""


def test_a_file_that_a_crashed_logger_left_open(tmp_path):
    np.savez(tmp_path / "lab.npz", states=STATES, H=H)
    subprocess.run([sys.executable, "-c", CRASH], cwd=tmp_path, check=False)
    with pytest.raises(cb.InputError, match="h5clear") as caught:
        cb.load_measurements(tmp_path / "lab.h5")
    if not shutil.which("h5clear"):
        pytest.skip("h5clear is not installed")
    copy = shutil.copy(tmp_path / "lab.h5", tmp_path / "copy.h5")
    subprocess.run(
        [*re.search("'(h5clear.*) COPY'", str(caught.value))[1].split(), copy], check=True
    )
    assert_campaign(copy)


TABLE = "".join(",".join(bits) + "\n" for bits in BITS)


@pytest.mark.parametrize(
    ("wrong", "message", "right"),
    [
        (TABLE.replace("1", "7", 1), "correct it", TABLE),
        (TABLE.replace("1", "2").replace("0", "1"), "write them as 0/1", TABLE),
        ("\n".join(str(int(bits)) for bits in BITS), "store them as text", "\n".join(BITS)),
        ("\n".join(f"{b},{k % 3 + 5}" for k, b in enumerate(TABLE.split())), "remove it", TABLE),
    ],
    ids=range(4),
)
def test_advice_on_a_table_of_states(tmp_path, wrong, message, right):
    (path := tmp_path / "states.csv").write_text(wrong)
    with pytest.raises(cb.InputError, match=message):
        read_states(path)
    path.write_text(right)
    np.testing.assert_array_equal(read_states(path).states, STATES)


def test_letters_spell_states_wherever_digits_do(tmp_path):
    model = random_model(0)
    np.testing.assert_array_equal(model.transmission(LETTERS), model.transmission(BITS))
    assert cb.accuracy(model, LETTERS, H) == cb.accuracy(model, STATES, H)
    np.savez(tmp_path / "lab.npz", states=LETTERS, H=H)
    assert_campaign(tmp_path / "lab.npz")
    for lines in (
        ["states", *LETTERS],
        [f"{k},{','.join(word)},run{k}.s2p" for k, word in enumerate(LETTERS)],
        [f"{bits},{'ab'[k % 2]}" for k, bits in enumerate(BITS)],  # here the letters are labels
    ):
        (tmp_path / "states.csv").write_text("\n".join(lines))
        np.testing.assert_array_equal(read_states(tmp_path / "states.csv").states, STATES)


def test_a_surface_that_was_switched_in_columns_is_fitted_as_told():
    accuracies = []
    for spacing in (0.5, 0.25):
        states, h = switched_in_columns(spacing)
        with pytest.raises(cb.InputError, match=r"Elements 1, 2, .* and 8; 9, .*one column of"):
            cb.fit_model(states, h)
        accuracies.append(cb.fit_model(states[:, ::8], h).accuracy)
    assert accuracies[0] > 30 and accuracies[0] > accuracies[1] + 10
    in_a_room, channels = switched_in_columns(0.5, "rich")
    with pytest.raises(cb.InputError, match="accuracy"):
        cb.fit_model(in_a_room[:, ::8], channels, starts=1)
    with pytest.raises(cb.InputError, match="always switch together"):
        cb.fit_model(np.repeat(states[:, :24:8], 20, axis=1), h)
