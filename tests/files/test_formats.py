"""Harwell-Boeing, MATLAB and NumPy files, and bundles of them."""

import gzip
import io
import pickle
import struct
import subprocess
import sys
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import tlse_sparse as tlse
from tlse_sparse._files import write

from ..reference import dense

M = np.array([[1.5, 0], [0, -2.25e-100], [300, 4]])
RRA = """A rectangle                                                             KEY
             5             1             1             2             1
RRA                        3             2             4             0
(3I2)           (4I1)           (1P,2D11.4)         (1P3F6.1)
F                          1             0
 1 3 5
1323
 1.5000D 00 3.0000D+02
-2.2500-100 4.0000d+00
  10.0-200.0  30.0
"""


def save_v73(path, **variables):
    """As MATLAB lays it out: transposed, after a block of text."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if scipy.sparse.issparse(value):
                item, value = file.create_group(name), value.tocsc()
                item.update(data=value.data, ir=value.indices, jc=value.indptr)
                item.attrs["MATLAB_sparse"] = value.shape[0]
            else:
                item = file.create_dataset(name, data=np.atleast_2d(value).T)
            item.attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "4.mat": lambda path, A: scipy.io.savemat(path, {"A": A}, format="4"),
    "5.mat": lambda path, A: scipy.io.savemat(path, {"Problem": {"title": "t", "A": A, "id": 1}}),
    "7.MAT": lambda path, A: scipy.io.savemat(
        path, {"A": A, "notes": [[{}]]}, False, do_compression=True
    ),
    "73.mat": lambda path, A: save_v73(path, A=A, b=[1.0]),
    "one.npz": write,
}


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csc_array])
@pytest.mark.parametrize("name", SAVERS)
def test_round_trips(tmp_path, name, form, packed):
    SAVERS[name](str(path := tmp_path / name), form(M))
    if packed:
        (path := tmp_path / f"{name}.gz").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
    found = tlse.read(path)
    assert isinstance(found, np.ndarray if form is np.array else scipy.sparse.csr_array)
    assert_array_equal(dense(found), M)


@pytest.mark.parametrize("form", ["mtx", "csv", "TSV", "txt.gz", "npy", "npz", "mat"])
def test_every_output_format_keeps_every_bit(tmp_path, form):
    x = np.random.default_rng(0).standard_normal(5) * [1, 1e-300, 1e300, 1, 0]
    write(tmp_path / f"x.{form}", x)
    assert_array_equal(tlse.read(tmp_path / f"x.{form}").ravel(), x)


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["m.RRA", "m.txt"])
def test_fortran_fields(tmp_path, name, encoding):
    (path := tmp_path / name).write_text(RRA, encoding, newline="\r\n")
    assert_array_equal(dense(tlse.read(path)), M)
    assert tlse.read(path, "b").tolist() == [[1], [-20], [3]]


def test_what_scipy_writes_as_harwell_boeing(tmp_path):
    A = scipy.sparse.random_array((30, 30), density=0.2, rng=0, format="csc")
    A.data -= 0.5
    scipy.io.hb_write(tmp_path / "m.rua", A)
    assert_allclose(dense(tlse.read(tmp_path / "m.rua")), dense(A), rtol=1e-15)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("RRA", "CRA", "ends before|expected values"),
        ("RRA", "RRE", "assembled"),
        ("RRA", "RSA", "can't have these sizes"),
        ("1323", "1343", "line 7: a row index"),
        (" 1 3 5", " 1 3 4", "line 6: column pointers"),
        ("3.0000D+02", "3.00x0D+02", "line 8"),
        ("3             2             4", "3        100000             4", "can hold"),
    ],
)
def test_bad_harwell_boeing(tmp_path, old, new, message):
    (path := tmp_path / "m.rra").write_text(RRA.replace(old, new))
    with pytest.raises(tlse.InputError, match=message):
        tlse.read(path)


def test_the_public_files_and_their_twins(data):
    folder = data / "formats"
    for name in ("illc1033", "well1850"):
        A, b = (dense(tlse.read(folder / "mm" / f"{name}{end}.mtx.gz")) for end in ("", "_rhs1"))
        for path in (folder / "hb" / f"{name}.rra", folder / "mat" / f"{name}.mat"):
            assert_array_equal(dense(tlse.read(path)), A)
            assert_array_equal(tlse.read(path, "b"), b)

    found = {path.name: dense(tlse.read(path)) for path in (folder / "hb").iterdir()}
    assert_array_equal(found["bcsstk01.rb"], found["bcsstk01.rsa"])
    assert_array_equal(found["bcsstk01.rb"], found["bcsstk01.rb"].T)
    assert_array_equal(found["west0479.rb"], found["west0479.rua"])
    assert [np.count_nonzero(found[name]) for name in ("can_24.psa", "lap_25.rb")] == [160, 169]
    sides = {"mahindas.rua": (1258, 55), "rua_32_ax.rua": (32, 2), "utm300.rua": (300, 1)}
    assert {name: tlse.read(folder / "hb" / name, "b").shape for name in sides} == sides

    for name in ("eye", "logical", "random", "zeros", "empty"):
        first, *others = (
            tlse.read(folder / "mat" / f"sparse_v{v}.mat", f"sparse_{name}") for v in (6, 7, 7.3)
        )
        for other in others:
            assert_array_equal(dense(other), dense(first))
    for version in (6, 7, 7.3):
        assert tlse.read(folder / "mat" / f"struct_v{version}.mat", "s.c").tolist() == [[1, 2, 3]]
        matrix = tlse.read(folder / "mat" / f"sparse_v{version}.mat", "sparse_complex")
        expected = scipy.io.loadmat(folder / "mat" / "sparse_v6.mat", spmatrix=False)
        assert_array_equal(matrix.toarray(), expected["sparse_complex"].toarray(), strict=True)
    for path in (folder / "mat").glob("testsparse_*"):
        assert dense(tlse.read(path)).tolist() == [
            [1, 2, 3, 4, 5],
            [2, 0, 0, 0, 0],
            [3, 0, 0, 0, 0],
        ]
    assert tlse.read(folder / "mat" / "logical_sparse.mat").sum() == 5


def test_names(tmp_path):
    np.savez(path := tmp_path / "p.npz", first=M, second=[1, 2])
    assert tlse.read(path, "second").tolist() == [1, 2]
    with pytest.raises(tlse.InputError, match="holds 'first', 'second'"):
        tlse.read(path)
    np.save(tmp_path / "B.npy", [3])
    assert tlse.read(tmp_path, "b").tolist() == [3]


def test_without_the_extra_the_message_names_it(tmp_path, monkeypatch):
    save_v73(tmp_path / "A.mat", A=M)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(tlse.InputError, match=r"tlse-sparse\[hdf5\]"):
        tlse.read(tmp_path / "A.mat")


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "a.npz", A=scipy.sparse.csr_array(M))
    np.save(tmp_path / "b.npy", np.array([{}]))
    (tmp_path / "c.npy").write_bytes(pickle.dumps(M))
    for path in tmp_path.iterdir():
        with pytest.raises(tlse.InputError, match="pickle"):
            tlse.read(path)


@pytest.mark.parametrize(
    "value",
    [M + complex(0, np.inf), np.nan * M, np.zeros((2, 2, 2)), np.array(["a"])],
    ids=range(4),
)
def test_what_is_no_real_matrix(tmp_path, value):
    np.save(tmp_path / "A.npy", value)
    with pytest.raises(tlse.InputError, match=r"A\.npy"):
        tlse.read(tmp_path / "A.npy")


def _claim(count):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (count,)}
    )
    return header.getvalue()


def _bombs(folder):
    (folder / "lying.npy").write_bytes(_claim(10**11))
    with zipfile.ZipFile(
        folder / "bomb.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=5
    ) as archive:
        archive.writestr("A.npy", _claim(35 * 10**6) + bytes(280 * 10**6))
    packed = zlib.compress(struct.pack("<II", 14, 4 * 10**9) + bytes(10**6))
    start = b"MATLAB 5.0".ljust(124) + b"\0\1IM"
    (folder / "bomb.mat").write_bytes(start + struct.pack("<II", 15, len(packed)) + packed)
    (folder / "lying.mat").write_bytes(start + struct.pack("<II", 14, 4 * 10**9))
    (folder / "bomb.npy.gz").write_bytes(
        gzip.compress(_claim(10**8)) + 30 * gzip.compress(bytes(10**7))
    )
    (folder / "bomb.csv.gz").write_bytes(30 * gzip.compress(b"0,0\n" * 2_500_000))
    save_v73(folder / "hollow.mat")
    with h5py.File(folder / "hollow.mat", "r+") as file:
        file.create_dataset("A", (10**5, 10**5), float, chunks=True).attrs["MATLAB_class"] = (
            "double"
        )


def test_claims_and_bombs_are_refused_without_filling_memory(tmp_path):
    _bombs(tmp_path)
    for path in tmp_path.iterdir():
        tracemalloc.start()
        try:
            with pytest.raises(tlse.InputError, match=r"promises|limit"):
                tlse.read(path)
            assert tracemalloc.get_traced_memory()[1] < 2e7, path.name
        finally:
            tracemalloc.stop()


def test_only_the_variable_wanted_is_unpacked(tmp_path):
    variables = {"cube": np.zeros((200, 200, 100)), "note": "text", "A": np.eye(2)}
    scipy.io.savemat(tmp_path / "all.mat", variables, do_compression=True)
    tracemalloc.start()
    try:
        assert tlse.read(tmp_path / "all.mat").tolist() == [[1, 0], [0, 1]]
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()


ALTER = """
import pathlib, sys, numpy as np, tlse_sparse as tlse
rng, outcomes = np.random.default_rng(0), set()
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    sound = path.read_bytes()
    for _ in range(int(sys.argv[2])):
        content = bytearray(sound)
        for place in rng.integers(len(content), size=rng.integers(4)):
            content[place] = rng.choice([*rng.integers([256, 20]), rng.choice(list(sound))])
        path.write_bytes(content[: rng.integers(len(content))] if rng.random() < 0.2 else content)
        for name in (None, "b"):
            try:
                outcomes.add(bool(np.isfinite(tlse.read(path, name).sum())) or "huge")
            except tlse.InputError:
                outcomes.add("refused")
print(*sorted(map(str, outcomes - {"huge"})))
"""


def test_altered_files_end_in_a_matrix_or_an_input_error(tmp_path):
    for name in ("4.mat", "5.mat", "7.MAT", "one.npz"):
        SAVERS[name](str(tmp_path / name), scipy.sparse.csc_array(M))
    for name in ("5.mat", "7.MAT"):  # the banner's time of day would steer the alterations
        with (tmp_path / name).open("r+b") as file:
            file.write(b"MATLAB 5.0 MAT-file".ljust(116))
    np.save(tmp_path / "m.npy", M)
    (tmp_path / "m.rra").write_text(RRA)
    (tmp_path / "m.csv").write_text('Title\n\n"a";"b"\n1,5;2\n-3;4e2\n5;6\n')
    # In a process of its own, since the fault to catch is a crash.
    command = [sys.executable, "-W", "ignore", "-c", ALTER, tmp_path, "300"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert (result.stdout, result.stderr) == ("True refused\n", "")
