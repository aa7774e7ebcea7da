"""References, comments, workspaces and loads: the network that the user meant, or a refusal."""

import json
import re
from functools import partial

import h5py
import numpy as np
import pytest
import skrf
from scipy import sparse
from scipy.io import savemat
from test_network_files import (
    CLEAN,
    FREQUENCIES,
    LOADS,
    ROLES,
    VERSION_2,
    S,
    assert_same,
    network,
    rows,
)

import campaigns
import coherbound as cb
from coherbound.io.circuits import parse_circuit
from samples import ROOT, random_model, random_scattering, save_v73

COMPLEX = np.array([50 + 10j, 30 - 20j, 75 + 30j, 20 - 5j, 60 + 1j])
OHMS = {"z_alpha": 3 + 8j, "z_beta": 40 - 300j}


@pytest.fixture
def load(tmp_path):
    def run(text, name="n.s5p", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        given = {key.removeprefix("z_") for key in options}
        loads = {key: value for key, value in LOADS.items() if key not in given}
        return cb.load_model(tmp_path / name, **ROLES | loads | options)

    return run


@pytest.mark.filterwarnings("ignore:.*is active")
@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("waves", ["power", "pseudo", "traveling"])
@pytest.mark.parametrize("kind", "ZY")
def test_z_and_y_as_scikit_rf_writes_them_with_complex_references(load, kind, waves, version):
    def written(kind, version):
        options = {"write_z0": True, "return_string": True, "version": version}
        return network(COMPLEX, waves).write_touchstone("n", parameter=kind, **options)

    assert_same(load(written(kind, version), **OHMS), load(written("S", "1.0"), **OHMS))


def test_z0_renames_the_references_of_s_and_converts_z(load):
    with pytest.warns(cb.CoherboundWarning, match="as 50 Ω; .* z0 = 75 Ω"):
        model = load(CLEAN, z0=75, z_alpha=25)
    assert (model.h0[0, 0], model.alpha) == (pytest.approx(S[1, 1, 0]), -0.5)
    assert_same(load(CLEAN, z0="50 ohm"))
    assert_same(load("# GHz Z RI R 20\n" + rows(network(75).z / 20), z0=75))
    assert_same(load("# GHz Y RI R 20\n" + rows(network(75).y * 20), z0=[75] * 5))


def assert_needs_z0_only_for_ohms(read, cause):
    """The references of an S cannot change what reflection coefficients, opens and shorts do."""

    def expected(alpha, beta):
        return cb.Model.from_scattering(S[1], [0], [1], [2, 3], alpha, beta)

    with pytest.raises(cb.InputError, match=f"{cause}.*give z0"):
        read(z_alpha=25, z_beta=225)
    assert_same(read(z_alpha=25, z_beta=225, z0=75), expected(-0.5, 0.5))
    assert_same(read(alpha="short", z_beta=np.inf), expected(-1, 1))
    assert_same(model := read(**LOADS))
    assert model.origin is None  # so that no doubtful reference is shown or stored


def test_data_that_are_not_renormalised_need_their_references(load):
    assert_needs_z0_only_for_ohms(
        partial(load, "!Data is not renormalized\n" + CLEAN), "not renorm"
    )


def test_impedances_under_r_1_need_z0_whatever_the_loads(load):
    text = "# GHz Z RI R 1\n" + rows(network().z)
    with pytest.raises(cb.InputError, match=r"has R 1.*z0 = 50"):
        load(text)
    assert_same(load(text, z0=50))


@pytest.mark.parametrize(
    ("others", "cause"),
    [({"x0": 0.3, "y0": 0, "z0": 1.5}, "may be a coordinate"), ({"Z0": 376.73}, "free space")],
)
def test_a_z0_that_may_be_something_else(tmp_path, others, cause):
    savemat(path := tmp_path / "w.mat", {"S": S[1]} | others)
    assert_needs_z0_only_for_ohms(partial(cb.load_model, path, **ROLES), cause)
    savemat(path, {"Z": network().z[1]} | others)
    with pytest.raises(cb.InputError, match=f"{cause}.*as z0"):
        cb.load_model(path, **ROLES, **LOADS)
    assert_same(cb.load_model(path, **ROLES, **LOADS, z0=50))


def test_doubtful_complex_references_matter_to_every_load(tmp_path):
    np.savez(path := tmp_path / "w.npz", S=S[1], x0=0, z0=COMPLEX)
    with pytest.raises(cb.InputError, match="as z0"):
        cb.load_model(path, **ROLES, **LOADS)


def after_each_point(comment):
    head, *points = CLEAN.replace("\n2.", "\n\x002.").split("\x00")
    return head + "".join(point + comment + "\n" for point in points)


@pytest.mark.parametrize(
    "text",
    [
        after_each_point("! Port Impedance 50 0 50 0 200 0 200 0 50 0"),
        after_each_point("!Port Impedance50 0 50 0\n!   200 0 200 0\n!  50 0\n! Gamma 1 2\n! 3 4"),
        after_each_point("  !  port impedances = 50,0 0 50 0 2e2 0 200 0 50 0"),
        "! Port Impedance: 50 0 50 0 200 0 200 0 50 0\n" + CLEAN,
    ],
)
def test_port_impedances_in_comments_are_used(load, text):
    assert load(text, z_alpha=200).alpha == 0


@pytest.mark.parametrize(
    "comment",
    [
        "Port impedance 75",
        "Port 3 impedance is 200 Ohm",
        "PortZ  Port1:50+j0 Port2:75+j0",
        "Port impedances:\n! Port 1: 50\n! Port 3: 75",
        "Reference impedances: 50 50 75 30 50",
        "TERM 50 0 75 0",
    ],
)
def test_port_impedances_that_cannot_be_used_are_not_dropped_silently(load, comment):
    assert_needs_z0_only_for_ohms(partial(load, f"! {comment}\n{CLEAN}"), "cannot be used")


def test_comments_that_agree_are_silent_and_ones_that_contradict_are_not(load):
    assert_same(load("! PortZ  Port1:50+j0 Port2:50+j0\n! Reference impedance: 50 ohm\n" + CLEAN))
    others = "! Port Impedance" + " 75 0" * 5 + "\n"
    listed = VERSION_2.format("S", "[Reference] 50 50 50 50 50\n") + rows(S)
    for text in (listed + others, f"! Renormalized to 50 ohm\n{others}{CLEAN}"):
        assert_needs_z0_only_for_ohms(partial(load, text), "contradict its header")


def test_a_workspaces_clutter_is_not_taken_for_the_network(tmp_path):
    def read(variables, choice=""):
        savemat(tmp_path / "w.mat", variables)
        return cb.load_model(f"{tmp_path / 'w.mat'}{choice}", **ROLES, **LOADS)

    z = network().z[1]
    assert_same(read({"sim": {"Z": z}, "cable": {"Z0": 75}, "S": np.diag(np.arange(5.0))}))
    assert_same(read({"sim": {"Z": z, "S": S[0]}}, ":sim:Z"))
    assert_same(read({"z_params": {"Parameters": z, "Z0": 50}}))
    assert_same(read({"Z": z, "x0": 0.3, "z0": 50}))
    for variables, choice in (
        ({"Y": np.ones((5, 5)), "Z_total": z}, ":Z_total"),
        ({"S": abs(S[1]), "Smeas": S[1]}, ":Smeas:S"),
    ):
        with pytest.raises(cb.InputError, match=f"beside the complex .*w.mat{choice}"):
            read(variables)
        assert_same(read(variables, choice))
    with pytest.raises(cb.InputError, match=r"w\.mat:run\.Smeas:S"):
        read({"run": variables}, ":run")
    assert_same(read({"run": variables}, ":run.Smeas:S"))


def test_port_impedances_for_some_frequencies_need_z0(load):
    text = CLEAN + "".join(f"! Port Impedance{f' {z} 0' * 5}\n" for z in (60, 70))
    assert_needs_z0_only_for_ohms(partial(load, text), "do not match its frequencies")


@pytest.mark.parametrize("seed", range(20))
def test_no_other_comment_changes_anything(load, seed):
    remarks = (
        "",
        " [End]",
        " # MHz Z MA R 1",
        " 1 2 3",
        " Port[9] = x",
        " Gamma",
        "[Number of Ports] 2",
        "!",
    )
    rng, plain = (
        np.random.default_rng(seed),
        VERSION_2.format("S", "[Reference]\n50 50\n50 50 50\n"),
    )
    lines = []
    for line in ((plain + rows(S)) if seed % 2 else CLEAN).splitlines():
        lines += [f"{line}!{rng.choice(remarks)}", *[f"!{rng.choice(remarks)}"] * rng.integers(2)]
    assert_same(load("\n".join(lines)))


@pytest.mark.parametrize("layout", ["Lower", "Upper!c"])
def test_a_two_port_triangle_has_no_unset_half(tmp_path, layout):
    from coherbound.io.touchstone import read_touchstone

    head = f"[Version] 2.0\n# GHz S RI\n[Number of Ports] 2\n[Matrix Format] {layout}\n"
    (tmp_path / "n.ts").write_text(
        head + "[Two-Port Data Order] 21_12\n[Network Data]\n1 1 0 2 0 3 0"
    )
    np.testing.assert_array_equal(read_touchstone(tmp_path / "n.ts").matrices, [[[1, 2], [2, 3]]])


def test_every_answer_shows_its_references_and_loads(cli, monkeypatch):
    monkeypatch.chdir(ROOT / "tests/data/cases")
    words = "bound", "ports_after_colon.s5p", "--inputs", 1, "--outputs", 2, "--elements", "3-5"
    words += "--z-alpha", "5+10j", "--beta", "open"
    answer, text = json.loads(cli(*words, "--json")[1]), cli(*words)[1]
    assert answer["references_ohm"] == {
        "inputs": [[50, 0]],
        "outputs": [[50, 0]],
        "elements": [[200, 0]] * 3,
    }
    assert answer["loads_ohm"]["alpha"][0] == pytest.approx([5, 10])
    assert (answer["loads"]["beta"], answer["loads_ohm"]["beta"]) == ([[1, 0]] * 3, [None] * 3)
    model = cb.load_model(words[1], [0], [1], [2, 3], z_alpha="5+10j", beta="open")
    for shown in (text, cli(*words, "--sweep")[1], repr(cb.concentration_bound(model, [[1]]))):
        assert all(part in shown for part in ("elements 200 Ω", "5+10j Ω", "r = 1; open"))
    assert json.loads(cli(*words, "--json", "--waves", "pseudo")[1])["waves"] == "pseudo"


@pytest.mark.filterwarnings("ignore:.*is active")
def test_a_saved_model_keeps_its_references_and_its_loads(tmp_path):
    np.savez(tmp_path / "n.npz", S=S, f=FREQUENCIES, z0=COMPLEX)
    cb.save(model := cb.load_model(tmp_path / "n.npz", **ROLES, **OHMS), tmp_path / "m.npz")
    assert_same(cb.load_model(tmp_path / "m.npz"), model)
    again = cb.load_model(tmp_path / "m.npz", elements=[1], z_beta=OHMS["z_beta"])
    assert_same(again, model.select(elements=[1]))
    assert again.origin.impedance(again.alpha) == pytest.approx([OHMS["z_alpha"]])


def test_a_workspace_with_other_things_and_a_choice(tmp_path):
    clutter = {
        "alpha": np.ones((7, 7)),
        "z": np.arange(5.0),
        "f0": 1e9,
        "who": "me",
        "log": [[1], "a"],
    }
    runs = {"old": {"S": S[0], "z0": 75}, "new": {"S": S[1], "z0": 50}, "T": network().z[1]}
    savemat(
        path := tmp_path / "w.mat",
        runs | {k: np.array(v, object if k == "log" else None) for k, v in clutter.items()},
    )
    options = ROLES | LOADS | {"frequency": None}
    with pytest.raises(cb.InputError, match=r"both old\.S and new\.S .* w\.mat:new\.S"):
        cb.load_model(path, **options)
    for choice in ("new", "new.S"):
        assert_same(model := cb.load_model(f"{path}:{choice}", **options))
        assert model.origin.reading.startswith("S = new.S")
    with pytest.raises(cb.InputError, match="Say what T holds"):
        cb.load_model(f"{path}:T", **options)
    assert_same(cb.load_model(f"{path}:T:Z", **options, z0=50))


def test_sparse_and_objects_in_version_73(tmp_path):
    save_v73(path := tmp_path / "w.mat", LOADS)
    matrix = sparse.csc_array(S[1])
    with h5py.File(path, "a") as file:
        file["S/data"] = np.rec.fromarrays([matrix.data.real, matrix.data.imag], names="real,imag")
        file["S/ir"], file["S/jc"] = matrix.indices.astype("u8"), matrix.indptr.astype("u8")
        file["S"].attrs["MATLAB_sparse"] = 5
        file["when"] = np.ones((1, 6), "u4")
        file["when"].attrs.update(MATLAB_class=np.bytes_("datetime"), MATLAB_object_decode=3)
    assert_same(cb.load_model(path, **ROLES))
    with pytest.raises(cb.InputError, match=r"object \(sparameters\).* save\('plain.mat'"):
        cb.load_matrix(ROOT / "tests/data/cases/object_v73.mat")


@pytest.mark.parametrize(
    "write", [savemat, save_v73, lambda p, v: savemat(p, v, do_compression=True)]
)
def test_only_a_cut_workspace_is_called_truncated(tmp_path, write):
    write(path := tmp_path / "w.mat", {"S": S[1]} | LOADS)
    path.write_bytes((whole := path.read_bytes())[:-20])
    with pytest.raises(cb.InputError, match="is truncated"):
        cb.load_model(path, **ROLES)
    path.write_bytes(whole[:128] + b"\x63" + whole[129:] if write is not save_v73 else b"\0" * 600)
    with pytest.raises(cb.InputError) as caught:
        cb.load_model(path, **ROLES)
    assert "is truncated" not in str(caught.value)


W = 2e9 * np.pi


@pytest.mark.parametrize(
    ("text", "ohms"),
    [
        ("2 ohm + (0.3 pF || 8 kohm)", 2 + 1 / (1j * W * 0.3e-12 + 1 / 8e3)),
        ("2+0.3pf||8KΩ", 2 + 1 / (1j * W * 0.3e-12 + 1 / 8e3)),
        ("0,4 nH + 5 mohm + 1 Mohm", 1j * W * 0.4e-9 + 5e-3 + 1e6),
        ("1 µH ∥ open + short || 7", 1j * W * 1e-6),
        ("150 fF + 3j ohm + 1e-3 megohm", 1 / (1j * W * 150e-15) + 3j + 1e3),
    ],
)
def test_circuits(text, ohms):
    assert parse_circuit(text, "z_alpha")[0](1e9) == pytest.approx(ohms)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "2 ohm +",
        "(2 ohm",
        "2 ohm * 3",
        "3 pV",
        "1 MOHM + 1 nH",
        "(" * 999,
        "2 ohm 3 pF",
        "5 ohm + 100f",
    ],
)
def test_what_is_no_circuit_is_named(load, text):
    with pytest.raises(cb.InputError, match="Cannot read z_alpha"):
        load(CLEAN, z_alpha=text)


def test_circuits_and_files_follow_the_frequency(tmp_path):
    (tmp_path / "n.s5p").write_text(CLEAN, encoding="utf-8")
    hertz = np.linspace(2e9, 3e9, 201)
    band = skrf.Frequency.from_f(hertz + 1e6, "hz")
    ohms = 2 + 1 / (2j * np.pi * band.f * 0.3e-12)
    skrf.Network(frequency=band, z=ohms[:, None, None], z0=75).write_touchstone(tmp_path / "off")
    card = 'file="n.s5p"\ninputs=1\noutputs=2\nelements="3-4"\n'
    card += 'z_alpha=["0.4 nH", "short"]\nbeta=".\\off.s1p;off.s1p"'
    (tmp_path / "c.toml").write_text(card)
    for model, w in zip(cb.load_sweep(tmp_path / "c.toml"), 2 * np.pi * FREQUENCIES, strict=True):
        assert model.origin.impedance(model.alpha) == pytest.approx([0.4e-9j * w, 0])
        assert model.origin.impedance(model.beta) == pytest.approx(
            [2 + 1 / (0.3e-12j * w)] * 2, rel=1e-4
        )
    np.savez(tmp_path / "n.npz", S=S[1])
    options = ROLES | {"alpha": "short", "beta": tmp_path / "off.s1p"}
    for hertz, message in (
        (None, "depends on the frequency"),
        (5e9, "outside the band of .*off.s1p"),
    ):
        with pytest.raises(cb.InputError, match=message):
            cb.load_model(tmp_path / "n.npz", **options | {"frequency": hertz})


@pytest.mark.parametrize(
    ("values", "row"),
    [
        ([25, 50, 150], [[25, 50, 150]]),
        (np.array([25, 50, 150]), [np.array([25, 50, 150])]),
        ("25,50,150", "[[25,50,150]]"),
        ("25;50;150", "[[25; 50; 150]]"),
    ],
)
def test_as_many_loads_as_elements_and_frequencies(load, tmp_path, values, row):
    three = {"elements": [2, 3, 4]}
    with pytest.raises(cb.InputError, match=r"as many frequencies.*second pair of brackets"):
        load(CLEAN, z_alpha=values, **three)
    assert load(CLEAN, z_alpha=row, **three).alpha == pytest.approx([-1 / 3, 0, 0.5])
    card = 'file="n.s5p"\nfrequency=2.4e9\ninputs=1\noutputs=2\nelements="3-5"\nbeta=1\nz_alpha='
    (tmp_path / "c.toml").write_text(card + json.dumps(row, default=np.ndarray.tolist))
    assert cb.load_model(tmp_path / "c.toml").alpha == pytest.approx([-1 / 3, 0, 0.5])


def test_lists_that_can_only_run_over_the_elements(load):
    assert load(CLEAN, z_alpha=[25, 25, 25], elements=[2, 3, 4]).alpha == pytest.approx(-1 / 3)
    model = load(CLEAN, z_alpha=[25, 50, "1 nH"], elements=[2, 3, 4])
    assert model.origin.impedance(model.alpha) == pytest.approx([25, 50, 2.45j * 2 * np.pi])


def test_commas_that_could_mean_two_things(load):
    with pytest.raises(cb.InputError, match="one a frequency, give a"):
        load(CLEAN, z_alpha=[5, 10, 15])
    for read in (
        partial(load, CLEAN, z_alpha="5,10"),
        partial(load, CLEAN, z_alpha="5,10 nH"),
        partial(load, CLEAN, z0="50,75"),
        partial(cb.load_model, "rich", elements=[0, 1], z_alpha="5,10", z0=50),
    ):
        with pytest.raises(cb.InputError, match="could mark decimals or separate 2 values"):
            read()
    assert load(CLEAN, z_alpha="12,5", elements=[2, 3, 4]).alpha == pytest.approx(-0.6)
    with pytest.raises(cb.InputError, match="could mark decimals"):
        load(CLEAN, alpha="0,1")
    for text in ("25;50", "25, 50", "25.0,50", "[25+0j,50]"):
        assert load(CLEAN, z_alpha=text).alpha == pytest.approx([-1 / 3, 0])
    assert load(CLEAN, alpha="-0,5+0,1j").alpha == load(CLEAN, alpha="-0,5").alpha + 0.1j


BAND = campaigns.BAND


@pytest.mark.parametrize("use", ["grounded", "gap", "shunt"])
def test_the_manuals_recipe_gets_a_diode_out_of_its_fixture(tmp_path, monkeypatch, use):
    monkeypatch.chdir(tmp_path)
    ohms, card = 2 - 200j, ROOT / "data/example/ris.toml"
    near, far = 1e-3j, 2e-3j  # the pads' admittances to ground
    y = np.array([[1, -1], [-1, 1]]) / ohms + np.diag([near, far])
    s = skrf.network.y2s(y[None])[0]
    if use == "shunt":
        s = 2 * ohms / (50 + 2 * ohms) - np.eye(2)
    skrf.Network(f=BAND, f_unit="Hz", s=[s] * 3).write_touchstone("diode_on")
    with pytest.raises(cb.InputError, match=r"do not take its S11.*'A diode in a two-port file'"):
        cb.load_model(card, alpha="diode_on.s2p")
    manual = (ROOT / "docs/formats.md").read_text("utf-8")
    recipe = re.search(r"A diode in a two-port file.*?```python\n(.*?)```", manual, re.S)[1]
    exec(recipe.replace('use = "grounded"', f'use = "{use}"'), names := {})
    expected = cb.load_model(card, z_alpha=1 / y[0, 0] if use == "grounded" else ohms).alpha
    for load in ("diode_on.s1p", names["one_port"], [names["one_port"]] * 16):
        assert cb.load_model(card, alpha=load).alpha == pytest.approx(expected)


def test_a_sliced_network_is_not_trusted_on_its_waves():
    s, z0 = random_scattering(np.random.default_rng(0), 4, 0.5), [50, 75, 40 + 9j, 60 - 5j]
    whole = skrf.Network(f=BAND, f_unit="Hz", s=[s] * 3, z0=[z0] * 3, s_def="traveling")
    roles = {"inputs": [0], "outputs": [1], "elements": [2, 3], "z_alpha": 5, "z_beta": 300}
    expected = cb.load_model(whole, frequency=BAND[1], **roles).transmission("01")
    (cut := whole[1:2]).s_def = "power"  # as scikit-rf 2.3 leaves it
    with pytest.raises(cb.InputError, match=r"resets s_def.*give it as waves"):
        cb.load_model(cut, **roles)
    # The waves of the inputs and outputs are never converted, so they cannot change H.
    others = roles | {"inputs": [2], "outputs": [3], "elements": [0, 1]}
    assert_same(cb.load_model(cut, **others), cb.load_model(whole, frequency=BAND[1], **others))
    found = cb.load_model(cut, waves=whole.s_def, **roles).transmission("01")
    assert found == pytest.approx(expected)

    card, load = ROOT / "data/example/ris.toml", whole.s44
    load.s_def = "traveling"
    expected, load.s_def = cb.load_model(card, z_alpha=load.z[1].item()).alpha, "power"
    with pytest.raises(cb.InputError, match=r"renormalize\(50\)"):
        cb.load_model(card, alpha=load)
    load.s_def = "traveling"
    load.renormalize(50)
    assert cb.load_model(card, alpha=load).alpha == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_network_without_frequencies():
    s = random_scattering(np.random.default_rng(0), 4, 0.5)
    roles = {"inputs": [0], "outputs": [1], "elements": [2, 3], "beta": 0.5}
    model = cb.load_model(skrf.Network(s=s), alpha=skrf.Network(s=[[[0.2j]]]), **roles)
    expected = cb.Model.from_scattering(s, alpha=0.2j, **roles)
    assert model.transmission("01") == pytest.approx(expected.transmission("ab"))
    with pytest.raises(cb.InputError, match="2 matrices and 0 frequencies"):
        cb.load_model(skrf.Network(s=[s, s]), alpha=0, **roles)


@pytest.mark.parametrize("waves", ["power", "pseudo", "traveling"])
def test_a_scikit_rf_network_is_a_source(waves):
    s, z0 = random_scattering(np.random.default_rng(0), 4, 0.5), [50, 75, 40 + 9j, 60 - 5j]
    network = skrf.Network(
        f=BAND, f_unit="Hz", s=[s, s / 2, s], z0=[z0] * 3, s_def=waves, name="mine"
    )
    roles = {"inputs": [0], "outputs": [1], "elements": [2, 3], "z_alpha": 5, "z_beta": 300}
    roles |= {"waves": waves} if waves == "power" else {}
    model = cb.load_model(network, frequency="2.45 GHz", **roles)
    z = network.z[1] + np.diag([0, 0, 5, 300])
    ended = z[:2, :2] - z[:2, 2:] @ np.linalg.solve(z[2:, 2:], z[2:, :2])
    expected = skrf.network.z2s(ended[None], z0[:2], s_def=waves)[0, 1, 0]
    assert (model.name, model.transmission("01").item()) == ("mine", pytest.approx(expected))
    assert len(cb.load_sweep(network, **roles)) == 3


@pytest.mark.parametrize("seed", range(12))
def test_a_port_whose_two_loads_are_equal_is_terminated_in_that_load(seed, tmp_path):
    rng, whole = np.random.default_rng(seed), random_model(seed, 2, 2, 5)
    is_fixed = rng.permutation([True, False, False, *(rng.random(2) < 0.5)])
    alpha = 0.9 * np.exp(2j * np.pi * rng.random(5))
    loads = {"alpha": alpha, "beta": np.where(is_fixed, alpha, 0.8j)}
    order = rng.permutation(5)
    if seed % 2:
        np.savez(tmp_path / "m.npz", H0=whole.h0, A=whole.a, Gamma=whole.gamma, B=whole.b)
        model = cb.load_model(tmp_path / "m.npz", elements=order, **loads)
    else:
        np.savez(tmp_path / "m.npz", S=random_scattering(np.random.default_rng(seed), 9))
        loads = {name: load[order] for name, load in loads.items()}
        model = cb.load_model(tmp_path / "m.npz", [0, 1], [2, 3], 4 + order, **loads)
    switched = order[~is_fixed[order]]
    bits, r = rng.random(len(switched)) < 0.5, alpha.copy()
    r[switched[bits]] = 0.8j
    np.testing.assert_allclose(model.transmission(bits), whole.blocks_about(r)[0], atol=1e-13)
    cb.save(model, tmp_path / "stored.npz")
    others = cb.load_model(tmp_path / "stored.npz").summary()["other ports"]
    first = np.flatnonzero(is_fixed)[0] + (1 if seed % 2 else 5)
    assert re.fullmatch(rf"(elements )?{first}[-, \d]* terminated in fixed loads.*β", others)


def test_the_remedy_for_equal_loads_in_python_works():
    blocks = random_model(0, elements=3).blocks_about(np.zeros(3))
    with pytest.raises(cb.InputError, match=r"element 3 \(counted from 1.*Model.select"):
        cb.Model(*blocks, [-1, -1, 0.5], [1, 1, 0.5])
    model = cb.Model(*blocks, [-1, -1, 0.5], 1).select(elements=[0, 1])
    expected = cb.Model(*blocks, -1, 1).blocks_about(np.array([-1, 1, 0.5]))[0]
    np.testing.assert_allclose(model.transmission("0 1"), expected)


def test_an_implausible_frequency_is_refused_with_a_remedy_that_works(tmp_path):
    s = np.array([random_scattering(np.random.default_rng(k), 3) for k in range(2)])
    options = {"inputs": [0], "outputs": [1], "elements": [2], "alpha": -1, "z_beta": "0.3 pF"}

    def ohms(model):
        return model.origin.impedance(model.beta).item()

    def capacitor(hertz):
        return pytest.approx(1 / (2j * np.pi * hertz * 0.3e-12), rel=1e-4)

    def sources(unit):
        name = "freq_GHz" if unit == "GHz" else "f"
        np.savez(tmp_path / f"{unit}.npz", S=s, **{name: [2.4, 2.5]})
        network = skrf.Network(f=[2.4, 2.5], f_unit=unit, s=s, z0=50)
        network.write_touchstone(tmp_path / f"{unit}.s3p")
        return tmp_path / f"{unit}.npz", tmp_path / f"{unit}.s3p", network

    remedies = "freq_GHz", "# GHz", "f_unit='GHz'"
    for wrong, right, remedy in zip(sources("Hz"), sources("GHz"), remedies, strict=True):
        with pytest.raises(cb.InputError, match=f"implausibly low.*{remedy}"):
            cb.load_sweep(wrong, **options)
        for choice in ({"frequency": "2.4 GHz"}, {"band": "2.4-2.5 GHz"}):
            load = cb.load_sweep if "band" in choice else cb.load_model
            with pytest.raises(cb.InputError, match=remedy):
                load(wrong, **options, **choice)
        with pytest.raises(cb.InputError, match="implausibly low"):  # as a card would give it
            cb.load_sweep(wrong, frequency="2.4 GHz", **options)
        assert ohms(cb.load_model(right, frequency="2.4 GHz", **options)) == capacitor(2.4e9)
        assert ohms(cb.load_sweep(wrong, frequency="2.5 Hz", **options)[0]) == capacitor(2.4)
        assert ohms(cb.load_sweep(wrong, band="2.4-2.5 Hz", **options)[0]) == capacitor(2.4)
        # With fixed loads, the unit cannot change the model.
        fixed = options | {"z_beta": 150}
        assert_same(cb.load_sweep(wrong, **fixed)[0], cb.load_sweep(right, **fixed)[0])
    np.savez(path := tmp_path / "one.npz", S=s[0], freq=2.4)
    with pytest.raises(cb.InputError, match=r"only 2.4 Hz.*freq_GHz"):
        cb.load_model(path, **options)
    np.savez(path, S=s[0])
    with pytest.raises(cb.InputError, match=r'as in "2.4 GHz"'):
        cb.load_model(path, frequency=2.4, **options)
    assert ohms(cb.load_model(path, frequency="2.4 GHz", **options)) == capacitor(2.4e9)
    assert ohms(cb.load_model(path, frequency="100 kHz", **options)) == capacitor(1e5)
