"""A laboratory's files, through `coherbound fit` to a bound."""

import json
import re
from itertools import permutations

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import coherbound as cb
from coherbound.io import delimited
from samples import ROOT, measured, random_model, save_v73

MODEL = random_model(0, inputs=2, outputs=3, elements=6)
STATES, CHANNELS = measured(MODEL, 120)
BITS = ["".join("01"[bit] for bit in row) for row in STATES.tolist()]
FREQUENCIES = np.array([2.3e9, 2.4e9, 2.5e9, 2.6e9])
SWEEP = np.stack([0 * CHANNELS, CHANNELS, 2 * CHANNELS, 3 * CHANNELS])
WRITERS = {"a.mat": savemat, "b.mat": save_v73, "c.npz": lambda path, v: np.savez(path, **v)}


def assert_read(found):
    np.testing.assert_array_equal(found.states, STATES)
    np.testing.assert_allclose(found.channels, CHANNELS, rtol=1e-9)


@pytest.mark.parametrize("name", WRITERS)
def test_axes_in_any_order(tmp_path, name):
    for order in permutations(range(4)):
        states = STATES.T if order[0] else STATES
        variables = {"Configs": 2.0 * states - 1, "H_meas": SWEEP.transpose(order), "f0": 2.45e9}
        WRITERS[name](tmp_path / name, variables | {"freq_GHz": FREQUENCIES / 1e9})
        # Lengths cannot tell outputs from inputs.
        axes = None if order.index(2) < order.index(3) else "".join("fcoi"[k] for k in order)
        found = cb.load_measurements(tmp_path / name, frequency="2.4 GHz", axes=axes)
        assert_read(found)
        assert found.frequency == 2.4e9


@pytest.mark.parametrize("states", [STATES, np.array(BITS), np.array(BITS, object)])
def test_matlabs_logicals_char_arrays_and_cells_under_unusual_names(tmp_path, states):
    savemat(tmp_path / "m.mat", {"run": {"pattern_list": states, "T21": CHANNELS}, "when": "today"})
    assert_read(cb.load_measurements(tmp_path / "m.mat"))


@pytest.mark.parametrize("shape", [(120,), (120, 1), (1, 120), (1, 1, 120)])
def test_one_antenna_at_each_end(tmp_path, shape):
    np.savez(tmp_path / "m.npz", states=STATES, S21=CHANNELS[:, 0, 0].reshape(shape))
    np.testing.assert_array_equal(
        cb.load_measurements(tmp_path / "m.npz").channels, CHANNELS[:, :1, :1]
    )


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({"H": CHANNELS[:, 0]}, {}, "ambiguous; give axes"),
        ({"H": SWEEP[:3], "f": FREQUENCIES[:3]}, {}, "ambiguous; give axes"),
        ({"H": SWEEP}, {}, "needs a variable freq"),
        ({"H": SWEEP, "f": FREQUENCIES}, {}, "choose one with frequency"),
        ({"H": CHANNELS[1:]}, {}, "counts differ"),
        ({"H": CHANNELS}, {"axes": "co"}, "does not fit"),
        ({"H": CHANNELS}, {"inputs": "3"}, "no port 3"),
        ({"one": CHANNELS, "two": 2 * CHANNELS}, {}, "which variable .* the channels"),
        ({"H": CHANNELS}, {"states": "sates"}, "Did you mean 'states'"),
    ],
)
def test_unclear_workspaces_get_one_sentence(tmp_path, variables, options, message):
    np.savez(tmp_path / "m.npz", states=STATES, **variables)
    with pytest.raises(cb.InputError, match=message):
        cb.load_measurements(tmp_path / "m.npz", **options)


@pytest.fixture(scope="module")
def sweeps(tmp_path_factory):
    """Five-port files, numbered without padding: ports 1 and 2 send, and 3 to 5 receive."""
    folder = tmp_path_factory.mktemp("sweeps")
    for number, h in enumerate(CHANNELS, start=1):
        s = np.zeros((5, 5), complex)
        s[2:, :2] = h
        lines = [
            f"{f} " + " ".join(map(str, m.ravel().view(float))) for f, m in ((2.4, s), (2.5, -s))
        ]
        (folder / f"run{number}.s5p").write_text("\n".join(["# GHz S RI R 50", *lines]))
    (folder / "._run1.s5p").write_bytes(b"\0")
    return folder


def table(cell, separator=",", before=lambda k: [], head=""):
    rows = ([*before(k), *map(cell, row)] for k, row in enumerate(STATES.tolist()))
    return head + "\n".join(separator.join(row) for row in rows)


def digit(bit):
    return "01"[bit]


TABLES_PLAIN = table(digit)
TABLES = {
    "plain": TABLES_PLAIN,
    "signs": table(lambda bit: ("-1", "1")[bit], ";", head="Run 3\n\na;b;c;d;e;f\n"),
    "words": table(str, "\t"),
    "floats": table(lambda bit: f"{bit:.3e}", " "),
    "pandas": table(digit, before=lambda k: [str(k)], head=",0,1,2,3,4,5\n"),
    "numbered header": table(digit, head="1,2,3,4,5,6\n"),
    "bits": "pattern\n" + "\n".join(BITS),
    "numbered bits": "\n".join(f'{k + 1},"{bits}"' for k, bits in enumerate(BITS)),
    "named": table(
        digit, before=lambda k: [f"C:\\lab\\RUN{k + 1}.s5p"], head="file,e1,e2,e3,e4,e5,e6\n"
    ),
    "hex without leading zeros": "\n".join(f"{k},#{int(b, 2):#x}" for k, b in enumerate(BITS)),
    "quoted hex": "\n".join(f'"0x{int(bits, 2):02X}"' for bits in BITS),
    "remarks": table(digit, before=lambda k: ["checked"], head="note,a,b,c,d,e,f\n"),
    "a remark on some rows": TABLES_PLAIN.replace("\n", ",start\n", 1) + ",end",
    "index from 101": table(digit, before=lambda k: [f"{k + 101:04}"]),
    "transposed": "\n".join(",".join(map(digit, column)) for column in STATES.T.tolist()),
}
PORTS = {"inputs": "1-2", "outputs": "3-5", "frequency": "2.4 GHz"}


@pytest.mark.parametrize("name", TABLES)
def test_tables_as_people_save_them(sweeps, tmp_path, name):
    (tmp_path / "s.csv").write_text(
        TABLES[name], encoding="utf-16" if name == "words" else "utf-8-sig"
    )
    assert_read(cb.load_measurements(tmp_path / "s.csv", sweeps, **PORTS))


def test_an_analysers_doubtful_references_are_named(tmp_path):
    for k in range(3):
        (tmp_path / f"{k}.z2p").write_text("# GHz Z RI R 1\n1 50 0 10 0 10 0 50 0")
    (tmp_path / "s.csv").write_text("0\n1\n0")
    with pytest.raises(cb.InputError, match=r"(?s)R 1.*z0"):
        cb.load_measurements(tmp_path, inputs=[0], outputs=[1])
    found = cb.load_measurements(tmp_path, inputs=[0], outputs=[1], z0=50)
    assert found.channels[0, 0, 0] == pytest.approx(1000 / 9900)


@pytest.mark.parametrize(
    ("channels", "frequency", "axes"),
    [(CHANNELS, 1e9, "coi"), (CHANNELS[:, None], None, "c1oi"), (CHANNELS[None], 1e9, "1coi")],
)
def test_an_axis_that_may_be_a_sweep_must_be_confirmed(tmp_path, channels, frequency, axes):
    np.savez(tmp_path / "m.npz", states=STATES, H=channels, f=np.arange(101))
    with pytest.raises(cb.InputError, match=f"may be a sweep.*3 outputs by 2 .* --axes {axes} "):
        cb.load_measurements(tmp_path / "m.npz", frequency=frequency)
    assert_read(found := cb.load_measurements(tmp_path / "m.npz", frequency=frequency, axes=axes))
    assert found.frequency == frequency


def test_a_single_path_cannot_hide_a_sweep(tmp_path):
    np.savez(tmp_path / "m.npz", states=STATES, S21=CHANNELS[:, 0, 0], f=2.44)
    assert cb.load_measurements(tmp_path / "m.npz", frequency=2.44e9).frequency == 2.44e9
    with pytest.raises(cb.InputError, match=r"f = 2\.44"):
        cb.load_measurements(tmp_path / "m.npz", frequency=5.8e9)


def test_names_decide_the_pairing(sweeps, tmp_path):
    (tmp_path / "s.csv").write_text(f"{BITS[9]},run10\n{BITS[1]},run2\n")
    found = cb.load_measurements(tmp_path / "s.csv", sweeps, **PORTS)
    np.testing.assert_allclose(found.channels, CHANNELS[[9, 1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLES["plain"].partition("\n")[2], "119 configurations, and .* 120 Touchstone files"),
        (TABLES["plain"][2:], "Line 1 .* is empty in column 6"),
        (TABLES["plain"] + "\n0,1,x,0,1,0", "Line 121 .* holds 'x' in column 3"),
        (table(digit, before=lambda k: [f"{20 + k % 3}"]), "column 1.* more than two states"),
        (TABLES["named"].replace("RUN7.", "RUN777."), "names .*RUN777.s5p, which is not in"),
        ("\n".join(str(int(bits)) for bits in BITS), "leading zeros"),
        (TABLES["plain"] + "\n0,1,2,0,1,0", "Line 121 .* holds '2' in column 3"),
        ("\n".join(f"{k % 4},{k // 4 % 4},{k // 16 % 4}" for k in range(120)), "holds 4 states"),
        (table(digit, before=lambda k: [f"-40.{k}"]), "measured numbers.*120 rows.*fit_model"),
        ("0x1F\n0x20\n21", "Configuration 3 .* among patterns in hex"),
    ],
)
def test_bad_tables_get_one_sentence(sweeps, tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(cb.InputError, match=message):
        cb.load_measurements(tmp_path / "s.csv", sweeps, **PORTS)


@pytest.mark.slow
def test_from_touchstone_files_to_a_bound_and_the_figures(cli, sweeps, tmp_path):
    (states := tmp_path / "bench.csv").write_text(TABLES["plain"])
    options = [word for key, value in PORTS.items() for word in (f"--{key}", value)]
    fit, plot = tmp_path / "fit.npz", tmp_path / "fit.png"
    status, printed, said = cli("fit", states, sweeps, *options, "--save", fit, "--plot", plot)
    assert (status, plot.read_bytes()[:4]) == (0, b"\x89PNG")
    assert said == ""
    assert f"row 10     {BITS[9]}  run10.s5p" in printed
    assert "without coupling" in printed
    assert "exists" in cli("fit", states, sweeps, *options, "--save", fit)[2]

    answer = json.loads(cli("bound", fit, "--json", "--refits", 3)[1])
    true = cb.concentration_bound(MODEL, np.eye(2) / 2).value
    assert answer["bound"] == pytest.approx(true, rel=5e-3)
    assert (answer["fit_accuracy_db"] > 42, answer["frequency_hz"]) == (True, 2.4e9)
    assert 0 < answer["noise_estimate"]["relative_spread"] < 5e-3
    text = cli("bound", fit, "--refits", 1, "--elements", "1-3")[1]
    assert all(
        words in text for words in ("bench (fitted, accuracy 4", "not the hardware", "an estimate")
    )
    assert "coherbound fit" in cli("bound", "rich", "--refits", 1)[2]

    out = tmp_path / "out"
    status, _, said = cli("reproduce", "--out", out, "--only", 5, "-p", "models", fit)
    assert (status, cli("verify", out)[0]) == (0, 0), said
    assert "(fitted, accuracy 4" in (out / "table1.md").read_text(encoding="utf-8")


def v73_cells(file, name, items, kind="cell"):
    """Write a cell array, or a struct array's field, as MATLAB does: references into #refs#."""
    references = []
    for k, item in enumerate(items):
        stored = file.create_dataset(
            f"#refs#/{name.replace('/', '')}{k}", data=np.atleast_2d(item).T
        )
        references.append(stored.ref)
    file.create_dataset(name, data=np.array(references, h5py.ref_dtype)[:, None])
    if kind:
        file[name].attrs["MATLAB_class"] = np.bytes_(kind)


@pytest.mark.parametrize(("names", "kind"), [(("bits", "H"), "cell"), (("m/bits", "m/H"), None)])
def test_cells_and_struct_arrays_of_version_7_3(tmp_path, names, kind):
    with h5py.File(tmp_path / "m.mat", "w", userblock_size=512) as file:
        v73_cells(file, names[0], STATES.reshape(-1, 2, 3).astype(float), kind)
        v73_cells(file, names[1], CHANNELS, kind)
    assert_read(cb.load_measurements(tmp_path / "m.mat"))


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_masks_are_numbered_row_by_row(tmp_path, axis):
    savemat(
        tmp_path / "m.mat", {"masks": np.moveaxis(STATES.reshape(-1, 2, 3), 0, axis), "H": CHANNELS}
    )
    assert_read(found := cb.load_measurements(tmp_path / "m.mat"))
    assert "each is a mask of 2 × 3, and the elements are numbered row by row" in found.reading


def test_plain_hdf5_keeps_its_axes_and_reads_hex(tmp_path):
    words = [hex(int(bits, 2)) for bits in BITS]
    with h5py.File(tmp_path / "m.hdf5", "w") as file:
        file["run/patterns"], file["run/H"], file["notes"] = words, CHANNELS, "warm"
    assert_read(found := cb.load_measurements(tmp_path / "m.hdf5"))
    assert found.reading[1].endswith(f"so {words[0]} is {BITS[0]}")
    assert found.reading[-1] == "not used: notes () text"


def test_no_variable_vanishes(tmp_path):
    ragged = np.array([np.ones(2), np.ones(3)], object)
    for name in ("a.mat", "c.npz"):
        WRITERS[name](tmp_path / name, {"bits": STATES, "H": CHANNELS, "log": ragged, "none": []})
        unused = cb.load_measurements(tmp_path / name).reading[-1]
        assert unused.startswith("not used: log [") and "none [" in unused
        with pytest.raises(cb.InputError, match=r"log in .* is not an array.*H \(120, 3, 2\)"):
            cb.load_measurements(tmp_path / name, channels="log")


@pytest.mark.parametrize("points", [[2.4e9, 2.5e9], [2.4, 2.5]])
def test_an_axis_that_could_be_a_frequency_is_asked_about(tmp_path, points):
    np.savez(tmp_path / "m.npz", states=STATES, H=CHANNELS, x=points, ports=[1, 2, 3])
    with pytest.raises(cb.InputError, match=r"x in .* could be the frequencies .*--frequency"):
        cb.load_measurements(tmp_path / "m.npz")
    assert_read(cb.load_measurements(tmp_path / "m.npz", axes="coi"))
    if points[1] < 1e6:
        with pytest.raises(cb.InputError, match=r"implausibly low.*freq_GHz"):
            cb.load_measurements(tmp_path / "m.npz", axes="cof", frequency=points[1])
        np.savez(tmp_path / "m.npz", states=STATES, H=CHANNELS, freq_GHz=points)
    found = cb.load_measurements(tmp_path / "m.npz", axes="cof", frequency=2.5e9)
    np.testing.assert_array_equal(found.channels, CHANNELS[..., 1:])

    np.savez(tmp_path / "long.npz", states=STATES, H=CHANNELS[..., [0] * 21])
    with pytest.raises(cb.InputError, match="3 outputs by 21 inputs"):
        cb.load_measurements(tmp_path / "long.npz")


def test_powers_without_phase_are_named_before_their_axes(tmp_path):
    np.savez(tmp_path / "m.npz", states=STATES, S21=abs(CHANNELS[:, 0]))
    with pytest.raises(cb.InputError, match=r"powers without phase.*S21 \(120, 2\).*fit_model"):
        cb.load_measurements(tmp_path / "m.npz")


def one_path(value):
    return f"# GHz S RI R 50\n1 0 0 {value} 1 0 0 0 0\n"


S21 = {"inputs": "1", "outputs": "2"}


@pytest.mark.parametrize("prefix", ["", "C:\\lab\\", "/gone/", "./"])
def test_paths_in_the_table_keep_their_folders(tmp_path, prefix):
    for day in (1, 2):
        (tmp_path / f"Day{day}").mkdir()
        (tmp_path / f"Day{day}/run1.s2p").write_text(one_path(day))
    (tmp_path / "run1.s2p").write_text(one_path(9))
    (table := tmp_path / "s.csv").write_text(f"0,1,{prefix}day2\\run1\n1,0,{prefix}Day1/run1.s2p")
    assert cb.load_measurements(table, **S21).channels.real.ravel().tolist() == [2, 1]
    with pytest.raises(cb.InputError, match=r"could be .*Day2.* or .*Day1|both lead to"):
        cb.load_measurements(table, tmp_path / "Day1", **S21)


def keysight(headings, row, end="END\n"):
    return f"!CSV A.01.01\n!Date: today\n\nBEGIN CH1_DATA\n{headings}\n{row}\n{end}"


CITI = "CITIFILE A.01.00\nVAR Freq MAG 1\n{}VAR_LIST_BEGIN\n1e9\nVAR_LIST_END\n{}"
TWO_PORT = CITI.format(
    "".join(f"DATA  S[{i},{j}] MAGANGLE\n" for i in (1, 2) for j in (1, 2)),
    "".join(f"BEGIN\n{size},90\nEND\n" for size in (1, 2, 0.1, 4)),
)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("1.csv", keysight("Freq(Hz),S21(DB),S21(DEG)", "1e9,-20,90"), None),
        ("1.csv", keysight("Freq(GHz),S11(DB),S11(DEG),S2_1(IMAG),S2_1(REAL)", "1,0,0,.1,0"), None),
        ("1.CSV", keysight("FREQ(HZ);S21(MAG);S21(DEG)", "1000000000;0,1;90"), None),
        ("1.cti", TWO_PORT, None),
        ("1.csv", keysight("Freq(Hz),S21 Log Mag(dB)", "1e9,-20"), "without phase"),
        ("1.csv", keysight("Freq(Hz),S12(DB),S12(DEG)", "1e9,-20,90"), "port 1 to port 2 .* zero"),
        ("1.csv", keysight("Freq(Hz),S21(DB),S21(DEG)", "1e9,-20,9", end=""), "truncated"),
        ("1.csv", keysight("Freq(Hz),S21(DB),S21(DEG)", "1e9,(20),90"), r"Line 6 .*\(20\)"),
        ("1.csv", 2 * keysight("Freq(Hz),S21(DB),S21(DEG)", "1e9,-20,90"), "one line BEGIN"),
        ("1.cti", CITI.format("DATA S[2,1] RI\n", "BEGIN\n0,1\nEND"), r"DATA S\[2,1\].*fit_model"),
        ("1.cti", 2 * TWO_PORT, "not one whole S matrix"),
        ("1.cti", TWO_PORT[:-6], "truncated"),
    ],
)
def test_an_analysers_own_formats(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    (table := tmp_path / "states.csv").write_text(f"0,1,{name}")
    if message:
        with pytest.raises(cb.InputError, match=message):
            cb.load_measurements(table, **S21)
    else:
        found = cb.load_measurements(table, **S21)
        assert (found.channels.item(), found.frequency) == (pytest.approx(0.1j), 1e9)


def test_an_empty_column_is_never_passed_over_in_silence(sweeps, tmp_path):
    (path := tmp_path / "s.csv").write_text(TABLES_PLAIN.replace("\n", ",\n"))
    assert (
        "empty columns that were passed over: 7"
        in cb.load_measurements(path, sweeps, **PORTS).reading
    )
    path.write_text("a,b,c,d,e,f,g\n" + TABLES_PLAIN)
    assert_read(found := cb.load_measurements(path, sweeps, **PORTS))
    assert "empty columns that were passed over: 7" in found.reading


@pytest.mark.parametrize(("rows", "columns"), [(100_001, 40), (600, 513), (40, 100_001)])
def test_a_table_past_the_limits_is_refused_before_it_is_parsed(
    tmp_path, monkeypatch, rows, columns
):
    (path := tmp_path / "s.csv").write_text("states\n" + (",".join("1" * columns) + "\n") * rows)
    parsed, split = [], delimited._split
    monkeypatch.setattr(delimited, "_split", lambda lines: parsed.extend(lines) or split(lines))
    with pytest.raises(cb.TooLargeError, match=r"100,001 configurations|513 elements"):
        cb.load_measurements(path, **PORTS)
    assert len(parsed) <= min(60, rows + 2)


def test_the_recipe_for_other_layouts_runs(tmp_path, monkeypatch):
    page = (ROOT / "docs/fitting.md").read_text("utf-8").partition("# Other layouts\n")[2]
    states, h = measured(cb.simulate_cavity(8).select([0], [0]), 400)
    log = [
        {"pattern": s.tolist(), "re": t.real, "im": t.imag}
        for s, t in zip(states, h.ravel(), strict=True)
    ]
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab.json").write_text(json.dumps(log))
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    assert cb.load("fit.npz").accuracy > 40
