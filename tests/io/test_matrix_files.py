import json

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import coherbound as cb
from coherbound.io.text import read_text
from samples import gaussian, random_coherency

C = np.array([[0.6, 0.25 - 0.125j], [0.25 + 0.125j, 0.4]])
MATLAB = "0.6+0i,0.25-0.125i\n0.25+0.125i,0.4+0i\n"
EXCEL = "0,6;0,25-0,125i\r\n0,25+0,125i;0,4\r\n"
TEXTS = {
    "matlab": MATLAB,
    "j": MATLAB.replace("i", "j"),
    "display": "   0.6000 + 0.0000i   0.2500 - 0.1250i\n   0.2500 + 0.1250i   0.4000 + 0.0000i\n",
    "numpy print": str(C),
    "excel": EXCEL,
    "excel hint": "sep=;\r\n" + EXCEL + ";\r\n",
    "quoted": '"0,6","0,25-0,125i"\n"0,25+0,125i","0,4"',
    "tabs": EXCEL.replace(";", "\t"),
    "spaces": EXCEL.replace(";", " "),
    "title": "Coherency at 2.45 GHz, run 3\n\nport 1,port 2\n" + MATLAB + "\n\n",
    "title with semicolons": "Kohärenz;;\n" + EXCEL.replace("\r", ";\r"),
    "labels": ",p1,p2\np1,0.6,0.25-0.125i\np2,0.25+0.125i,0.4\n",
    "numbered header": "1,2\n" + MATLAB,
    "comments": "# from NumPy\n% from MATLAB\n" + MATLAB.replace("-", "−"),
    "engineer": "6e-1, 0.25-j0.125\n0.25+j1.25e-1, 0.4",
    "pandas": pd.DataFrame(C).to_csv(),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", TEXTS)
def test_text_as_people_save_it(tmp_path, name, encoding):
    (path := tmp_path / "C.CSV").write_bytes(TEXTS[name].encode(encoding))
    np.testing.assert_array_equal(cb.load_coherency(path), C)


def test_what_numpy_and_matlab_write(tmp_path):
    np.savetxt(tmp_path / "a.txt", C)
    np.savetxt(tmp_path / "b.csv", C, delimiter=",")
    np.save(tmp_path / "c.npy", C)
    savemat(tmp_path / "d.mat", {"Cin": C, "f": 2.45e9})
    savemat(tmp_path / "e.mat", {"Cin": C, "rho": C.T})
    (tmp_path / "f.csv").write_bytes(("Kohärenz\n" + EXCEL).encode("latin-1"))
    for name in ("a.txt", "b.csv", "c.npy", "d.mat", "e.mat:Cin", "f.csv"):
        np.testing.assert_array_equal(cb.load_coherency(tmp_path / name), C)
    with pytest.raises(cb.InputError, match=r"2 matrices \(Cin, rho\)"):
        cb.load_coherency(tmp_path / "e.mat")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,6,0,2\n0,2,0,4\n", "real and imaginary parts or decimal commas"),
        ("0.6;0,2\n0,2;0.4\n", "both points and commas"),
        ("0.6,0.2\n0.2\n", "Line 2"),
        ("0.6,0.2\n0.2,x\n", "Line 2.*'x'"),
        ("0.6,x\n0.2,0.4\n", "Line 1.*'x'"),
        ("0.6,nan\n0.2,0.4\n", "NaN"),
        ("0.6,0.2\n", "twice as many|square"),
        ("0.6,(0.2)\n(0.2),0.4\n", "negative number or a pair"),
        ("#DIV/0!,0.2\n0.2,0.4\n", "Line 1.*#DIV"),
        ("n/a,1,2\n0.6,0.2,0.1\n0.3,0.4,0.5\n", "Line 1.*n/a"),
        ("only words\n", "no numbers"),
    ],
)
def test_ambiguous_text_is_named(tmp_path, text, message):
    (path := tmp_path / "c.csv").write_text(text)
    with pytest.raises(cb.InputError, match=message):
        cb.load_coherency(path)


@pytest.mark.parametrize("shape", [(1, 3, 3), (3, 3, 1), (1, 1, 3, 3)])
def test_a_matrix_may_have_spare_axes(shape, tmp_path):
    matrix = random_coherency(np.random.default_rng(0), 3, 2)
    np.save(tmp_path / "c.npy", matrix.reshape(shape))
    for source in (tmp_path / "c.npy", matrix.reshape(shape)):
        np.testing.assert_allclose(cb.load_coherency(source, 3), matrix, atol=1e-15)
    with pytest.raises(cb.InputError, match="square"):
        cb.load_coherency(np.array([matrix, matrix]))


WRITERS = {
    "numpy": lambda x, path: np.savetxt(path, x, delimiter=","),
    "numpy with a header": lambda x, path: np.savetxt(
        path, x, header=" ".join(map(str, range(1, x.shape[1] + 1))), comments=""
    ),
    "numpy with an index": lambda x, path: np.savetxt(path, np.c_[np.arange(len(x)), x]),
    "pandas": lambda x, path: pd.DataFrame(x).to_csv(path),
    "no index": lambda x, path: pd.DataFrame(x).to_csv(path, index=False),
    "no header": lambda x, path: pd.DataFrame(x).to_csv(path, header=False),
    "named index": lambda x, path: pd.DataFrame(x).to_csv(path, index_label="n"),
    "spaces": lambda x, path: pd.DataFrame(x).to_csv(path, sep=" "),
    "names": lambda x, path: pd.DataFrame(x).add_prefix("p").to_csv(path),
    "all named": lambda x, path: pd.DataFrame(x).add_prefix("p").to_csv(path, index_label="n"),
    "times": lambda x, path: pd.DataFrame(x, np.arange(len(x)) / 8).add_prefix("p").to_csv(path),
    "from 1": lambda x, path: pd.DataFrame(x, columns=np.arange(x.shape[1]) + 1).to_csv(
        path, index=False, sep=";"
    ),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_numbered_headers_and_indices_are_no_snapshots(tmp_path, writer):
    rng = np.random.default_rng(0)
    tables = [gaussian(rng, *shape) for shape in [(2, 2), (3, 4), (4, 4), (5, 4), (50, 2), (50, 4)]]
    for table in [*tables, *(table.real for table in tables), C]:
        WRITERS[writer](table, tmp_path / "x.csv")
        np.testing.assert_array_equal(cb.load_matrix(tmp_path / "x.csv"), table)


@pytest.mark.parametrize("matrix", [[[1, 2], [2, 5]], [[1, 2], [2, 4.5]], [[1, 0], [0, 1]]])
@pytest.mark.parametrize("header", ["", "0,1\n", "a,b\n", ",A title\n"])
def test_a_matrix_may_begin_like_a_header(tmp_path, matrix, header):
    (path := tmp_path / "c.csv").write_text(header + "\n".join(f"{a},{b}" for a, b in matrix))
    np.testing.assert_array_equal(cb.load_matrix(path), matrix)


def test_whole_numbers_that_could_be_labels_are_refused(tmp_path):
    (path := tmp_path / "x.csv").write_text(text := "1,2,3\n4,-1,0\n2,2,-5\n")
    with pytest.raises(cb.InputError, match=r"could be a header or data.*line of names"):
        cb.load_matrix(path)
    path.write_text("a,b,c\n" + text)
    np.testing.assert_array_equal(cb.load_matrix(path), [[1, 2, 3], [4, -1, 0], [2, 2, -5]])
    path.write_text("1,-4\n2,7\n3,0\n")
    with pytest.raises(cb.InputError, match="could number the rows or be data"):
        cb.load_matrix(path)


def test_samples_under_a_numbered_header_give_their_own_bound(cli, tmp_path):
    samples = 0.1 * gaussian(np.random.default_rng(0), 30, 4)
    WRITERS["from 1"](samples, tmp_path / "x.csv")
    printed = cli("bound", "rich", "--elements", "1-4", "--samples", tmp_path / "x.csv", "--json")[
        1
    ]
    model = cb.load_model("rich", elements=range(4))
    true = cb.concentration_bound(model, samples.T @ samples.conj() / 30).value
    assert json.loads(printed)["bound"] == pytest.approx(true, rel=1e-4)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("title", ["", "! 23 °C", "5 µm", "É", "# GHz S RI R 50Ω", "“a–b”"])
def test_short_text_with_symbols_is_decoded(tmp_path, encoding, title):
    for body in ("1,2\n3,4", "1,2\n3,4\n", 'z_alpha="2µH"', 'z_beta="5Ω"'):
        raw = f"{title}\n{body}".encode(encoding, errors="ignore")  # cp1252 has no Ω
        (path := tmp_path / "short.txt").write_bytes(raw)
        assert read_text(path) == raw.decode(encoding)
