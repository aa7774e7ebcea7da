"""Touchstone, .mat and .npz files and model cards, against scikit-rf's own terminations."""

import pickle
import warnings

import numpy as np
import pytest
import skrf
from scipy.io import savemat

import coherbound as cb
from coherbound.io import text as text_files
from samples import ROOT, all_states, random_model, random_scattering, save_v73

FREQUENCIES = np.array([2.4e9, 2.45e9, 2.5e9])
ROLES = {"inputs": [0], "outputs": [1], "elements": [2, 3], "frequency": 2.45e9}
LOADS = {"alpha": -0.9, "beta": 0.8j}
S = np.array([random_scattering(np.random.default_rng(n), 5, symmetric=False) for n in range(3)])
EXPECTED = cb.Model.from_scattering(S[1], [0], [1], [2, 3], **LOADS)


def network(z0=50, waves="power"):
    z0 = np.broadcast_to(z0, (3, 5)).copy()
    return skrf.Network(frequency=skrf.Frequency.from_f(FREQUENCIES, "hz"), s=S, z0=z0, s_def=waves)


def terminated(whole, ports, impedances=None, coefficients=None):
    """End `ports`, from the last, in one-port networks, by scikit-rf alone."""
    for n, port in reversed(list(enumerate(ports))):
        options = {"frequency": whole.frequency, "z0": whole.z0[:, [port]], "s_def": whole.s_def}
        shape = (len(whole.f), 1, 1)
        if impedances is None:
            s = np.full(shape, coefficients[n], complex)
        else:
            s = skrf.network.z2s(np.full(shape, impedances[n], complex), options["z0"], whole.s_def)
        whole = skrf.network.connect(whole, port, skrf.Network(s=s, **options), 0)
    return whole.s


def assert_same(model, expected=EXPECTED):
    states = all_states(expected)
    np.testing.assert_allclose(model.transmission(states), expected.transmission(states), rtol=1e-8)


@pytest.mark.filterwarnings("ignore:.*is active")
@pytest.mark.parametrize("waves", ["power", "pseudo", "traveling"])
@pytest.mark.parametrize("kind", ["s", "z", "y", "touchstone"])
def test_complex_references_agree_with_scikit_rf(tmp_path, kind, waves):
    z0 = np.array([50 + 10j, 30 - 20j, 75 + 30j, 20 - 5j, 60 + 1j])
    whole, options = network(z0, waves), {}
    if kind == "touchstone":
        whole.write_touchstone(path := tmp_path / "n.s5p", write_z0=True)
    else:
        np.savez(path := tmp_path / "n.npz", **{kind: getattr(whole, kind)}, f=FREQUENCIES, z0=z0)
        options = {"waves": waves}
    ohms = cb.load_model(path, **ROLES, z_alpha=[3 + 8j, 5], z_beta=40 - 300j, **options)
    expected = terminated(whole, [2, 3], impedances=[3 + 8j, 40 - 300j])[1, 1, 0]
    assert ohms.transmission([0, 1])[0, 0] == pytest.approx(expected, rel=1e-7)
    expected = terminated(whole, [2, 3], coefficients=[-0.9, 0.8j])[1, 1, 0]
    model = cb.load_model(path, **ROLES, **LOADS, **options)
    assert model.transmission([0, 1])[0, 0] == pytest.approx(expected, rel=1e-7)


def rows(matrices):
    return "".join(
        f"{f / 1e9} "
        + "\n".join(" ".join(f"{v.real!r} {v.imag!r}" for v in row) for row in m)
        + "\n"
        for f, m in zip(FREQUENCIES, matrices.tolist(), strict=True)
    )


CLEAN = "! 25 °C, 5 µm\n# GHz S RI R 50\n" + rows(S)
VERSION_2 = (
    "[Version] 2.0\n# GHz {} RI\n[Number of Ports] 5\n[Number of Frequencies] 3\n{}[Network Data]\n"
)
OWN = [50, 75, 20, 100, 10]
TOUCHSTONE = {
    "clean.s5p": CLEAN.encode(),
    "UPPER.S5P": CLEAN.upper().encode(),
    "bom.s5p": CLEAN.encode("utf-8-sig"),
    "utf16.s5p": CLEAN.encode("utf-16"),
    "utf16 bare.s5p": CLEAN.encode("utf-16-be"),
    "latin.s5p": CLEAN.encode("latin-1"),
    "crlf.s5p": CLEAN.replace("\n", "\r\n\r\n").encode(),
    "cr.s5p": CLEAN.replace("\n", "\r").encode(),
    "title.s5p": ("Run 3, 2 cables\n" + CLEAN.replace("50\n", "50\nfreq re im\n", 1)).encode(),
    "decimal comma.s5p": CLEAN.replace(".", ",").encode(),
    "semicolons.s5p": ("# GHz S RI R 50\n" + rows(S).replace(".", ",").replace(" ", ";")).encode(),
    "option order.s5p": ("#RI R 50 GHz\n! Port impedance is 50\n! Gamma\n" + rows(S)).encode(),
    "z.z5p": ("# GHz Z RI R 50\n" + rows(network().z / 50)).encode(),
    "y.y5p": ("# GHz Y RI R 50\n" + rows(network().y * 50)).encode(),
    "y.ts": (VERSION_2.format("Y", "") + rows(network().y) + "[End]").encode(),
    "z.ts": (
        VERSION_2.format("Z", "[Reference] 50 75\n20 100 10\n") + rows(network(OWN).z)
    ).encode(),
    "info.ts": (
        VERSION_2.format("S", "[Begin Information]\nx\n[End Information]\n") + rows(S)
    ).encode(),
}


@pytest.mark.parametrize("name", TOUCHSTONE)
def test_touchstone_as_people_save_it(tmp_path, name):
    (tmp_path / name).write_bytes(TOUCHSTONE[name])
    assert_same(cb.load_model(tmp_path / name, **ROLES, **LOADS))


BROKEN = {
    "empty.s5p": (b"", "is empty"),
    "comments.s5p": (b"! nothing\n# GHz S RI R 50\n", "no network data"),
    "cut.s5p": (CLEAN[:-200].encode(), "cut short"),
    "cut at a point.ts": (
        (VERSION_2.format("S", "") + rows(S).split("2.5 ")[0]).encode(),
        "cut short",
    ),
    "other count.s4p": (CLEAN.encode(), "of 4 ports.*correct its name"),
    "word.s5p": (CLEAN.replace("2.45 ", "2.45 x").encode(), "Line 8"),
    "nan.s5p": (
        ("# GHz RI\n" + rows(S * [[[1]], [[np.nan]], [[1]]])).encode(),
        "2.45 GHz holds NaN",
    ),
    "mixed.ts": (VERSION_2.format("S", "[Mixed-Mode Order] D1,2 C1,2\n").encode(), "mixed-mode"),
    "hybrid.s5p": (CLEAN.replace(" S ", " H ").encode(), "H parameters"),
    "option.s5p": (CLEAN.replace("GHz", "GHx").encode(), "option line"),
    "pickle.s5p": (pickle.dumps(network()), "not a text file"),
    "huge.s99999p": (CLEAN.encode(), "limit is 4096"),
    "reference.ts": (
        b"[Version] 2.0\n# GHz S RI\n[Number of Ports] 5\n[Reference] 50",
        "cut short",
    ),
    "line missing.s5p": (CLEAN.replace(CLEAN.splitlines()[4] + "\n", "").encode(), "missing"),
    "keyword.ts": ((VERSION_2.format("S", "[Foo] 1\n") + rows(S)).encode(), r"keyword '\[Foo"),
    "layout.ts": ((VERSION_2.format("S", "[Matrix Format] Half\n") + rows(S)).encode(), "Lower"),
    "ascii.mat": (b" 1.0 2.0\n 3.0 4.0\n", "save -ascii"),
    "text.npz": (b"hello", "not a .npz"),
    "cut.npz": (b"PK\x03\x04 and so on", "truncated"),
    "cut.mat": (b"MATLAB 5.0", "truncated"),
    "unknown.txt": (CLEAN.encode(), "Cannot tell"),
}


@pytest.mark.parametrize("name", BROKEN)
def test_broken_files_get_one_sentence(tmp_path, name):
    (tmp_path / name).write_bytes(BROKEN[name][0])
    with pytest.raises(cb.InputError, match=BROKEN[name][1]) as caught:
        cb.load_model(tmp_path / name, **ROLES, **LOADS)
    assert ("truncated" in str(caught.value)) == (BROKEN[name][1] == "truncated")


@pytest.fixture
def clean(tmp_path):
    (tmp_path / "new").mkdir()
    (path := tmp_path / "new" / "table.s5p").write_text(CLEAN, encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequency": None}, "3 frequencies from 2.4 GHz to 2.5 GHz; choose"),
        ({"frequency": 2.45}, "2.45 Hz is outside.*2.4 GHz to 2.5 GHz"),
        ({"frequency": "2,450 MHz"}, "decimals or thousands"),
        ({"outputs": None}, "which are the outputs"),
        ({"outputs": [2]}, r"port 3 \(counted from 1; index 2 in Python\) is in outputs and again"),
        ({"elements": "3-6"}, "no port 6"),
        ({"elements": "0-1"}, "counted from 1"),
        ({"beta": None}, "needs the load beta"),
        ({"z_beta": 50}, "needs the load beta once"),
        ({"beta": "50 ohm"}, "as z_beta"),
        ({"beta": -0.9}, "alpha equals beta"),
        ({"beta": [1, 2, 3]}, "one number or 2"),
        ({"zbeta": 3}, "Did you mean 'z_beta'"),
    ],
)
def test_bad_options_get_one_sentence(clean, change, message):
    with pytest.raises(cb.InputError, match=message):
        cb.load_model(clean, **ROLES | LOADS | change)


def test_a_frequency_is_never_replaced_by_another(clean):
    for hertz in (2.45e9 * (1 + 2e-4), 2.46e9, 2.499e9):
        with pytest.raises(cb.InputError, match=r"neighbours, 2.45 GHz or 2.5 GHz"):
            cb.load_model(clean, **ROLES | {"frequency": hertz}, **LOADS)
    assert_same(cb.load_model(clean, **ROLES | {"frequency": "2.45 GHz"}, **LOADS))
    for hertz in FREQUENCIES:
        for factor in (1 - 9e-5, 1 + 9e-5):
            model = cb.load_model(clean, **ROLES | {"frequency": hertz * factor}, **LOADS)
            assert model.frequency == hertz


@pytest.mark.parametrize("name", ["f", "f0"])
def test_a_lone_number_that_may_be_another_frequency_is_refused(tmp_path, name):
    np.savez(path := tmp_path / "n.npz", S=S[1], **{name: 2.45}, **LOADS)
    with pytest.raises(cb.InputError, match=f"{name} = 2.45, .* not 5.8 GHz.*freq_GHz"):
        cb.load_model(path, **ROLES | {"frequency": "5.8 GHz"})
    for frequency in ("2.45 GHz", None):
        assert_same(cb.load_model(path, **ROLES | {"frequency": frequency}))
    np.savez(path, S=S[1], freq_GHz=2.45, **{name: 7}, **LOADS)
    assert_same(cb.load_model(path, **ROLES))
    with pytest.raises(cb.InputError, match="outside the band"):
        cb.load_model(path, **ROLES | {"frequency": "5.8 GHz"})


@pytest.mark.parametrize("port", [0, 3])
def test_a_port_that_was_not_excited_is_refused_if_it_is_used(tmp_path, port):
    s = S[1].copy()
    s[:, port] = 0
    np.savez(path := tmp_path / "n.npz", S=s, **LOADS)
    with pytest.raises(cb.InputError, match=f"port {port + 1} .*all zero.*leave it out"):
        cb.load_model(path, [0, 4], [1], [2, 3])
    expected = cb.Model.from_scattering(S[1], [4], [1], [2], **LOADS)
    assert_same(cb.load_model(path, [4], [1], [2]), expected)


def test_an_element_of_blocks_that_was_not_excited_is_refused_if_it_is_used(tmp_path):
    model, mask = random_model(0, elements=3), np.array([1, 0, 1])
    blocks = {"H0": model.h0, "A": model.a * mask, "Gamma": model.gamma * mask, "B": model.b}
    np.savez(path := tmp_path / "n.npz", **blocks, alpha=0, beta=0.8j)
    with pytest.raises(cb.InputError, match=r"element 2 .*all zero"):
        cb.load_model(path)
    expected = cb.Model(model.h0, model.a, model.gamma, model.b, 0, 0.8j).select(elements=[0, 2])
    assert_same(cb.load_model(path, elements=[0, 2]), expected)


def test_a_comment_on_mixed_modes_is_refused_until_it_is_deleted(clean):
    clean.write_text("! VNA\n! Balanced Topology: BBAL\n" + CLEAN, encoding="utf-8")
    with pytest.raises(cb.InputError, match=r"mixed-mode data \(line 2\).*delete those comments"):
        cb.load_model(clean, **ROLES, **LOADS)
    clean.write_text("! VNA\n" + CLEAN, encoding="utf-8")
    assert_same(cb.load_model(clean, **ROLES, **LOADS))


def test_active_data_are_reported_once(clean):
    with pytest.warns(cb.CoherboundWarning, match="is active") as caught:
        assert len(cb.load_sweep(clean, **ROLES, alpha=-1.001, beta=1)) == 3
    assert len(caught) == 1


def test_a_large_file_is_refused_unread(clean, monkeypatch):
    monkeypatch.setattr(text_files, "MAX_BYTES", 100)
    with pytest.raises(cb.TooLargeError, match="fewer frequencies"):
        cb.load_model(clean, **ROLES, **LOADS)


CARD = """# 25 °C
file = "new/table.s5p"
frequency = "2.45 GHz"
inputs = 1
outputs = "2"
elements = "3-4"
alpha = -0.9
beta = "0.8j"
"""
CARDS = {
    "clean": CARD.encode(),
    "bom": CARD.encode("utf-8-sig"),
    "utf16": CARD.replace("\n", "\r\n").encode("utf-16"),
    "latin": CARD.encode("latin-1"),
    "windows": CARD.replace("/", "\\").encode(),
    "escaped": CARD.replace("/", "\\\\").encode(),
    "typed": CARD.replace("2.45 GHz", "2450,0mhz")
    .replace("8j", "8 i")
    .replace("3-4", "3 – 4")
    .encode(),
    "heading": ("[Model]\n" + CARD.replace("alpha", "Alpha").replace('"3-4"', "[3, 4]")).encode(),
    "ohms": CARD.replace("alpha = -0.9", f'z_alpha = "{5 / 1.9} Ω"').encode(),
}


@pytest.mark.parametrize("name", CARDS)
def test_cards_as_people_type_them(clean, tmp_path, name):
    (card := tmp_path / "Mine.TOML").write_bytes(CARDS[name])
    assert_same(model := cb.load_model(card))
    assert (model.label, model.frequency) == ("Mine", 2.45e9)
    assert cb.load_model(card, z_beta=np.inf).beta == 1


def test_a_card_never_takes_another_file_of_the_same_name(clean):
    card = clean.with_name("c.toml")
    card.write_bytes(CARD.replace("new/", "D:\\rev2\\").encode())
    with pytest.raises(cb.InputError, match=r"rev2.table\.s5p"):
        cb.load_model(card)
    card.write_bytes(CARD.replace("new/", "").encode())
    assert_same(cb.load_model(card))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("frequency", "frequncy", "Did you mean 'frequency'"),
        ('"3-4"', "3-4", "line 6"),
        ("file", "#", "no network file"),
    ],
)
def test_bad_cards_get_one_sentence(clean, tmp_path, old, new, message):
    (card := tmp_path / "c.toml").write_bytes(CARD.replace(old, new).encode())
    with pytest.raises(cb.InputError, match=message):
        cb.load_model(card)


WRITERS = {
    "v5.mat": savemat,
    "struct.MAT": lambda path, variables: savemat(path, {"model": variables}, appendmat=False),
    "v73.mat": save_v73,
    "numpy.npz": lambda path, variables: np.savez(path, **variables, note=np.array({})),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("shape", [(2, 4, 5), (1, 4, 5), (4, 1, 5), (4, 4, 4), (2, 2, 1)])
@pytest.mark.parametrize("axis", [None, 0, -1])
def test_blocks_in_any_spelling_and_layout(tmp_path, name, shape, axis):
    model = random_model(0, *shape, symmetric=False, beta=np.linspace(0.5, 0.9, shape[2]))
    blocks = {"H_0": model.h0, "A": model.a, "GAMMA": model.gamma, "b": model.b}
    if axis is not None:
        blocks = {key: np.stack([0 * v, v, 2 * v], axis) for key, v in blocks.items()}
        blocks["freq_GHz"] = FREQUENCIES / 1e9
    WRITERS[name](tmp_path / name, blocks | {"Alpha": model.alpha, "beta": model.beta})
    assert_same(cb.load_model(tmp_path / name, frequency="2.45 GHz"), model)


@pytest.mark.parametrize("name", WRITERS)
def test_whole_matrices_and_ambiguous_axes(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, {"Z": np.moveaxis(network().z, 0, -1), "f": FREQUENCIES} | LOADS)
    assert_same(cb.load_model(path, **ROLES))
    cube = {"S": np.moveaxis(S[[0, 1, 2, 2, 2]], 0, -1), "f": [*FREQUENCIES, 3e9, 4e9]}
    WRITERS[name](path, cube | LOADS)
    with pytest.raises(cb.InputError, match="ambiguous"):
        cb.load_model(path, **ROLES)
    assert_same(cb.load_model(path, **ROLES, frequency_axis="last"))


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"H0": np.eye(2), "A": np.eye(2)}, "missing: gamma, b"),
        ({"H0": np.eye(2), "A": np.eye(3), "Gamma": np.eye(2), "B": np.eye(2)}, r"a \(3, 3\)"),
        ({"S": S}, "a variable freq"),
        ({"S": S[0], "s": S[1]}, "both S and s"),
    ],
)
def test_bad_variables_get_one_sentence(tmp_path, variables, message):
    np.savez(tmp_path / "n.npz", **variables)
    with pytest.raises(cb.InputError, match=message):
        cb.load_model(tmp_path / "n.npz", **ROLES, **LOADS)


def test_a_saved_model_loads_by_path_and_names_are_suggested(tmp_path):
    cb.save(model := random_model(0), tmp_path / "m.npz")
    assert_same(cb.load_model(tmp_path / "m.npz", elements="2-3"), model.select(elements=[1, 2]))
    with pytest.raises(cb.InputError, match="Did you mean 'rich'"):
        cb.load_model("ritch")


THIRD_PARTY = sorted(
    p for p in (ROOT.parent / "shared/data").glob("*/*") if p.suffix not in (".txt", ".md")
)
UNUSABLE = {
    "ex_1.ts": "no network data",
    "comments.s3p": "no network data",
    "ex_16.ts": "mixed-mode",
}


@pytest.mark.parametrize("path", THIRD_PARTY, ids=lambda path: path.name)
def test_other_peoples_files(path):
    """These files are not part of the project; without them the test is skipped."""
    warnings.simplefilter("ignore", cb.CoherboundWarning)
    if path.name in UNUSABLE or path.suffix == ".s2p":
        with pytest.raises(cb.InputError, match=UNUSABLE.get(path.name, "no port 3")):
            cb.load_model(path, [0], [1], [2], alpha=-1, beta=1)
        return
    if path.suffix == ".npz":
        data = np.load(path)
        whole = skrf.Network(frequency=skrf.Frequency.from_f(data["freq_hz"], "hz"), z=data["Z"])
    else:
        (whole := skrf.Network()).read_touchstone(path)
    whole = whole[len(whole.f) // 2]
    if path.suffix != ".npz":  # scikit-rf forgets the wave definition in reading and in slicing
        whole.s_def = skrf.io.Touchstone(path).s_def or "power"
    elements = range(2, whole.nports)
    states = np.random.default_rng(0).random(len(elements)) < 0.5
    for alpha, beta in ((-1, 1), (-0.9, 0.5j)):
        model = cb.load_model(path, [0], [1], elements, whole.f[0], alpha, beta)
        expected = terminated(whole, elements, coefficients=np.where(states, beta, alpha))[0, 1, 0]
        assert model.transmission(states)[0, 0] == pytest.approx(expected, rel=1e-6)
        if path.parent.name == "touchstone":
            continue
        model = cb.load_model(path, [0, 1], [2, 3], elements[2:], whole.f[0], alpha, beta)
        for relaxation in ("paper", "tight"):
            for bound in (
                cb.concentration_bound(model, np.eye(2) / 2, relaxation=relaxation),
                cb.strength_bound(model, np.ones((2, 2)) / 2, np.eye(2), relaxation=relaxation),
            ):
                assert bound.verify()
                assert bound.value >= cb.randomized_rounding(bound).value
