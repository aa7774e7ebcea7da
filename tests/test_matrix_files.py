import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import coherbound as cb
from samples import random_coherency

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
