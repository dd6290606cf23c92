"""Complex values in files."""

import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

import tlse_sparse as tlse
from tlse_sparse._files import write

M = np.array([[1 + 2j, 0, -0.1j], [3, 1e-300 - 1e300j, 0]]) / 3
MIRRORS = {
    "general": lambda lower: 2 * lower.T,
    "symmetric": lambda lower: lower.T,
    "skew-symmetric": lambda lower: -lower.T,
    "hermitian": lambda lower: lower.conj().T,
}
LONG = 1200  # entries, from which SciPy does the parsing


def same(found, expected):
    found = found.toarray() if scipy.sparse.issparse(found) else found
    assert_array_equal(found, np.asarray(expected, complex), strict=True)


@pytest.fixture
def market(tmp_path):
    def load(kind, *lines):
        path = tmp_path / "m.mtx"
        path.write_text("\n".join([f"%%MatrixMarket {kind}", *lines, ""]))
        return tlse.read(path)

    return load


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("form", ["mtx", "mtx.gz", "npy", "npz", "mat"])
def test_a_round_trip_keeps_every_bit(tmp_path, form, sparse):
    write(path := tmp_path / f"x.{form}", scipy.sparse.csr_array(M) if sparse else M)
    same(tlse.read(path), M)
    write(path, M[0])
    same(tlse.read(path).ravel(), M[0])


def test_scipy_reads_what_is_written(tmp_path):
    for matrix in (M, scipy.sparse.csr_array(M)):
        write(tmp_path / "x.mtx", matrix)
        same(scipy.io.mmread(tmp_path / "x.mtx", spmatrix=False), M)


@pytest.mark.parametrize("form", ["csv", "tsv", "txt", "csv.gz"])
def test_a_table_is_refused_with_advice(tmp_path, form):
    with pytest.raises(tlse.InputError, match=r"complex.*\.mtx"):
        write(tmp_path / f"x.{form}", M)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("n", [4, 50])
@pytest.mark.parametrize("layout", ["array", "coordinate"])
@pytest.mark.parametrize("symmetry", MIRRORS)
def test_matrix_market_variants(market, symmetry, layout, n):
    full = np.random.default_rng(0).standard_normal((n, n, 2)) @ [1, 1j]
    diagonal = {"skew-symmetric": 0 * full, "hermitian": full.real}.get(symmetry, full).diagonal()
    full = np.tril(full, -1) + MIRRORS[symmetry](np.tril(full, -1)) + np.diag(diagonal)
    offset = {"general": -n, "skew-symmetric": 1}.get(symmetry, 0)
    places = [(i, j) for j in range(n) for i in range(max(j + offset, 0), n)]
    indexed = layout == "coordinate"
    lines = [
        f"{i + 1} {j + 1} " * indexed + f"{full[i, j].real:.17g} {full[i, j].imag:.17g}"
        for i, j in places
    ]
    sizes = f"{n} {n}" + f" {len(lines)}" * indexed
    same(market(f"matrix {layout} complex {symmetry}", sizes, *lines), full)


def test_matrix_market_vectors(market):
    same(market("vector array complex general", "2", "1 2", "3 -4"), [1 + 2j, 3 - 4j])
    same(market("vector coordinate complex general", "2 2", "2 1 2", "2 0 1"), [0, 1 + 3j])
    same(market("matrix coordinate complex general", "1 2 0"), [[0, 0]])


@pytest.mark.parametrize("count", [1, LONG])
@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5D+2 -2d-1", 150 - 0.2j),
        ("1 2D1", 1 + 20j),
        ("1 +2", 1 + 2j),
        ("+.5\t5.", 0.5 + 5j),
        (" 1e-400   2 % remark", 2j),
    ],
)
def test_spellings_that_scipy_misreads(market, text, value, count):
    found = market("matrix array complex general", f"{count} 1", *["1 1"] * (count - 1), text)
    same(found[-1], [value])


@pytest.mark.parametrize("count", [1, LONG])
@pytest.mark.parametrize(
    "text", ["1.0", "1-2", "1.5.5", "1 2 3", "1 2j", "1 2,5", "1 nan", "1 1e999", "1 2e", "(1,2)"]
)
def test_a_bad_value_gives_its_line(market, text, count):
    lines = ["1 1 1.0 1.0"] * (count - 1) + [f"1 1 {text}"]
    with pytest.raises(tlse.InputError, match=f"line {count + 2}:"):
        market("matrix coordinate complex general", f"1 1 {count}", *lines)


def test_a_hermitian_file_must_be_hermitian(market):
    kind = "matrix coordinate complex hermitian"
    same(market(kind, "2 2 2", "2 1 1 2", "1 2 1 -2"), [[0, 1 - 2j], [1 + 2j, 0]])
    with pytest.raises(tlse.InputError, match="symmetry"):
        market(kind, "2 2 2", "2 1 1 2", "1 2 1 2")
    with pytest.raises(tlse.InputError, match=r"entry \(2, 2\).*real"):
        market(kind, "2 2 1", "2 2 1 2")
    with pytest.raises(tlse.InputError, match=r"entry \(1, 1\).*real"):
        market("matrix array complex hermitian", "1 1", "1 2")


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}], ids=str)
def test_matlab(tmp_path, options):
    scipy.io.savemat(
        path := tmp_path / "m.mat", {"M": M, "S": scipy.sparse.csc_array(M)}, **options
    )
    same(tlse.read(path, "M"), M)
    same(tlse.read(path, "S"), M)


@pytest.mark.parametrize("name", ["z", "s.z"])
def test_matlab_may_pack_a_real_part_as_integers(tmp_path, name):
    z = np.array([[2**24 + 1 + 0.1j]])
    scipy.io.savemat(path := tmp_path / "m.mat", {"z": z} if name == "z" else {"s": {"z": z}})
    double, packed = struct.pack("=IId", 9, 8, 2**24 + 1), struct.pack("=IIi4x", 5, 4, 2**24 + 1)
    content = path.read_bytes()
    assert double in content
    path.write_bytes(content.replace(double, packed))
    same(tlse.read(path, name), z)


def test_matlab_hdf5(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path := tmp_path / "m.mat", "w", userblock_size=512) as file:
        for name, fields in (("M", ("real", "imag")), ("other", ("a", "b"))):
            file[name] = M.T.copy().view([(field, float) for field in fields])
            file[name].attrs["MATLAB_class"] = b"double"
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3")
    same(tlse.read(path, "M"), M)
    with pytest.raises(tlse.InputError, match="records"):
        tlse.read(path, "other")


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia"])
def test_sparse_npz_in_single_precision(tmp_path, form):
    single = np.array([[1 + 2j, 0], [0.1j, 3]], np.complex64)
    scipy.sparse.save_npz(tmp_path / "m.npz", scipy.sparse.csr_array(single).asformat(form))
    same(tlse.read(tmp_path / "m.npz"), single)


def test_damage_in_numpy_files(tmp_path):
    np.save(tmp_path / "m.npy", [complex(1, np.nan)])
    with pytest.raises(tlse.InputError, match="NaN"):
        tlse.read(tmp_path / "m.npy")
    parts = {"data": [1j], "indices": [10**6], "indptr": [0, 1], "shape": [1, 1]}
    for form in ("csr", "csc"):
        np.savez(tmp_path / "m.npz", format=form, **parts)
        with pytest.raises(tlse.InputError, match="corrupt"):
            tlse.read(tmp_path / "m.npz")


@pytest.mark.parametrize(
    ("kind", "corner"), [("CUA", 0), ("CSA", 2 + 3j), ("CHA", 2 - 3j), ("CZA", -2 - 3j)]
)
def test_harwell_boeing(tmp_path, kind, corner):
    lines = ["title", "4 1 1 1 1", f"{kind} 2 2 2 0", "(3I2) (2I2) (4E8.1) (4E8.1)", "F 1 0"]
    lines += [" 1 3 3", " 1 2", "1.0 0.0 2.0 3.0", "4.0 5.0 6.0 -7.0"]
    (path := tmp_path / "m.hb").write_text("\n".join(lines))
    same(tlse.read(path), [[1, corner], [2 + 3j, 0]])
    same(tlse.read(path, "b"), [[4 + 5j], [6 - 7j]])


def test_row_blocks_must_be_real(tmp_path):
    pytest.importorskip("dask.array")
    np.save(tmp_path / "A_0.npy", np.eye(2))
    np.save(tmp_path / "b_0.npy", [1, 1j])
    with pytest.raises(tlse.InputError, match=r"b_0\.npy is complex"):
        tlse.open_blocks(tmp_path)
