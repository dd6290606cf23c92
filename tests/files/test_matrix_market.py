"""Matrix Market files read right, or are refused with the place of the fault."""

import bz2
import gzip
import itertools
import os
import re
import threading
import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from tlse_sparse._base.errors import InputError
from tlse_sparse._files import read, source, target, text, write
from tlse_sparse._files.matrix_market import guard, header, quick, reader

BANNER = "%%MatrixMarket matrix "
SPARSE = BANNER + "coordinate real general\n"
DENSE = BANNER + "array real general\n"
SAMPLE = SPARSE + "% Müller's survey\n2 3 3\n1 1 1.5\n2 3 -2e-3\n1 2 4\n"
MATRIX = [[1.5, 4, 0], [0, 0, -2e-3]]


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


@pytest.fixture(params=["careful", "quick"])
def load(request, tmp_path, monkeypatch):
    """Read some content, once as small files are read and once as large ones are."""
    if request.param == "quick":
        monkeypatch.setattr(reader, "_SMALL", 1)

    def load(content):
        path = tmp_path / "A.mtx"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return dense(read(path))

    return load


def test_public_files_agree_with_scipy_and_their_twins(data, load):
    folder = data / "formats" / "mm"
    nist = np.diag([1, 10.5, 0.015, -280, 12])
    nist[[3, 0, 3], [1, 3, 4]] = 250.5, 6, 33.32
    known = {
        "vector_": [101, 202, 0, 404],
        "nist_ex1": nist,
        "eye3|windows_newlines": np.eye(3),
        "lines_indented": [[1]],
        "well1033": dense(scipy.io.mmread(data / "raw" / "well1033.mtx.gz", spmatrix=False)),
    }
    paths = list(folder.iterdir())
    assert len(paths) >= 32
    for path in paths:
        expected = [value for name, value in known.items() if re.search(name, path.name)]
        expected = expected or [dense(scipy.io.mmread(path, spmatrix=False))]
        matrix = load(path.read_bytes())
        dtype = complex if "complex" in path.name else float
        assert_array_equal(matrix, np.asarray(expected[0], dtype), path.name, strict=True)
        if (twin := folder / f"{path.stem}_general.mtx").exists():
            assert_array_equal(matrix, dense(read(twin)))


def test_sparse_files_give_canonical_float_csr(tmp_path):
    path = tmp_path / "A.txt"
    path.write_text(BANNER + "coordinate integer general\n1 2 3\n1 2 5\n1 1 7\n1 2 1\n")
    matrix = read(path)
    assert isinstance(matrix, scipy.sparse.csr_array)
    assert_array_equal(matrix.data, np.array([7.0, 6.0]), strict=True)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(load, encoding, ending):
    content = SAMPLE.replace("\n", ending).encode(encoding)
    for compress in (bytes, gzip.compress, bz2.compress):
        assert_array_equal(load(compress(content)), MATRIX)


@pytest.mark.parametrize(
    "content",
    [
        *(SAMPLE.rstrip() + end for end in ("", " ", "\r", "D0", "\n\n \n", " % last")),
        "\n \n" + SAMPLE,
        SAMPLE.upper(),
        SAMPLE.lower(),
        SAMPLE.replace(" ", "\t"),
        SAMPLE.replace(" ", "\N{NO-BREAK SPACE}"),
        SAMPLE.replace("1.5", "+.015D+02"),
        SAMPLE.replace("1.5", "1.5" + "0" * 200),
        SAMPLE.replace("1.5\n", "1.5\n% among the entries\n\n"),
        SAMPLE.replace("real", "double"),
    ],
)
def test_harmless_oddities(load, content):
    assert_array_equal(load(content), MATRIX)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("array real general\n1 1\n1.5D+02", [[150]]),
        ("array real general\n2 1\n1e-999\n5e-324", [[0], [5e-324]]),
        ("array real general\n0 3\n", np.zeros((0, 3))),
        ("array real skew-symmetric\n1 1\n", [[0]]),
        ("array integer general\n2 1\n100000000000000000000\n2.0", [[1e20], [2]]),
        ("coordinate real general\n0 3 0\n", np.zeros((0, 3))),
        ("coordinate real symmetric\n2 2 0\n", np.zeros((2, 2))),
        ("coordinate real hermitian\n2 2 1\n1 2 3\n", [[0, 3], [3, 0]]),
        ("coordinate real symmetric\n2 2 3\n1 2 3\n2 1 3\n1 1 1\n", [[1, 3], [3, 0]]),
        ("coordinate real skew-symmetric\n2 2 2\n1 2 3\n2 1 -3\n", [[0, 3], [-3, 0]]),
        ("coordinate pattern symmetric\n3 3 2\n1 2\n3 2\n", [[0, 1, 0], [1, 0, 1], [0, 1, 0]]),
    ],
)
def test_values(load, content, expected):
    assert_array_equal(load(BANNER + content), np.array(expected, float), strict=True)


@pytest.mark.parametrize(
    "entry",
    [
        *(f"1 1 {value}" for value in ("1.5abc", "1,5", "nan", "-inf", "1e999", "1e", "1e+", ".")),
        *(f"1 1 {value}" for value in ("1.2.3", "1-5", "+-1", "1_0", "0x10", "٣", "1\0", "1 2")),
        *(f"{index} 1 1" for index in ("0", "3", "-1", "1.5", "4294967297", "9" * 5000)),
        "1 1",
        "1 1.5",
    ],
    ids=lambda entry: ascii(entry[:20]),
)
def test_a_bad_entry_is_refused_with_its_line(load, entry):
    with pytest.raises(InputError, match=r"A\.mtx, line 6: "):
        load(f"{SPARSE}%\n2 2 3\n1 2 1\n\n{entry}\n2 2 1\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("1,2\n3,4\n", "line 1: not a Matrix Market file"),
        (BANNER + "coordinate complex general\n1 1 1\n1 1 1\n", "line 3: .*imaginary part"),
        (BANNER + "coordinate real\n", "line 1: .*four words"),
        (BANNER + "coordinate real \x1b[2J\n", r"line 1: '\\x1b\[2j' should be"),
        (BANNER + "array pattern general\n", "line 1: .*pattern"),
        (BANNER + "array real symmetric\n2 3\n", "line 2: .*square"),
        (BANNER + "array integer general\n1 1\n1.5\n", "line 3: '1.5' is not an integer"),
        (BANNER + "coordinate real symmetric\n2 2 2\n1 2 3\n2 1 0\n", r"\(1, 2\) is 3.0 and"),
        (SPARSE + "% nothing\n", "line 2: the file ends"),
        (SPARSE + "2 -2 1\n", "line 2: expected the sizes"),
        (SPARSE + "2 2 4\n1 1 1\n", "line 2: .*promises 4 entries.*ends at line 3 with 1"),
        (SPARSE + "2 2 1\n1 1 1\n2 2 1\n", "line 4: .*follows the 1 entries"),
        (SPARSE + "2 2 1\n1 1 1\nend\n", "line 4: 'end' follows"),
        (SPARSE + "1 1 2\n1 1 1e308\n1 1 1e308\n", "sum of repeated entries"),
        (gzip.compress(SAMPLE.encode(), mtime=0)[:-9], "damaged"),
        (gzip.compress(SAMPLE.encode(), mtime=0)[:-8] + bytes(8), "damaged"),
        (b"BZh9 not really", "damaged"),
    ],
)
def test_refusals(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_bad_arguments(tmp_path):
    for path in (tmp_path / "absent.mtx", tmp_path, "", "a\0b", 0):
        with pytest.raises(InputError):
            read(path)
    (tmp_path / "A.mtx").write_text(SAMPLE, "utf-8")
    with pytest.raises(InputError, match="no variable 'b'"):
        read(tmp_path / "A.mtx", "b")


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
@pytest.mark.parametrize(
    "content",
    [
        f"{SPARSE}1000000 1000000 {10**11}\n1 1 1\n",
        f"{SPARSE}1000000 1000000 {10**8}\n1 1 1\n",
        f"{SPARSE}{10**11} 1 1\n1 1 1\n",
        f"{DENSE}1000000 100000\n1\n",
    ],
)
def test_a_lying_header_allocates_nothing(load, content, compress):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="line 2: "):
            load(compress(content.encode()))
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("start", ["", SPARSE, SPARSE + "1 1 1\n"])
@pytest.mark.parametrize("filler", [b"\0", b"\n", b"% comment\n"])
def test_decompression_bombs(load, start, filler):
    megabyte = gzip.compress(filler * (2**20 // len(filler)))
    with pytest.raises(InputError, match=r"limit|not a Matrix Market"):
        load(gzip.compress(start.encode()) + megabyte * 1000)


def test_valid_entries_may_not_expand_without_limit(load, monkeypatch):
    monkeypatch.setattr(source, "FREE_EXPANSION", 2**18)
    with pytest.raises(InputError, match="expands past the limit"):
        load(bz2.compress(f"{DENSE}50000 1\n".encode() + b"1.0000000000\n" * 50_000))


@pytest.fixture
def long_file(monkeypatch):
    """The values and lines of a file of many pieces."""
    monkeypatch.setattr(text, "PIECE_SIZE", 30_001)
    rng = np.random.default_rng(0)
    values = rng.standard_normal(9000) * 10.0 ** rng.integers(-300, 300, 9000)
    lines = [f"{row + 1} 1 {value}" for row, value in enumerate(values)]
    return values[:, None], [SPARSE.strip(), "9000 1 9000", *lines]


def test_a_clean_file_needs_no_careful_parsing(load, long_file, monkeypatch):
    values, lines = long_file
    monkeypatch.setattr(quick, "_room_for_threads", lambda count: True)
    monkeypatch.delattr(reader, "parse_carefully")
    assert_array_equal(load("\r\n".join(lines)), values)


def test_lines_are_counted_across_pieces(load, long_file, monkeypatch):
    values, lines = long_file
    lines.insert(5000, "% a comment")
    assert_array_equal(load("\r\n".join(lines)), values)
    monkeypatch.setattr(text, "PIECE_SIZE", 101)  # so that some CR LF pairs are split
    lines[4000] = "9001 1 1"
    with pytest.raises(InputError, match="line 4001: index 9001"):
        load("\r\n".join(lines))


def test_an_interrupt_is_not_mistaken_for_a_bad_file(load, long_file, monkeypatch):
    calls = itertools.count()

    def interrupted(*arguments):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return guard.scan(*arguments)

    monkeypatch.setattr(quick, "_room_for_threads", lambda count: True)
    monkeypatch.setattr(quick, "scan", interrupted)
    with pytest.raises(KeyboardInterrupt):
        load("\n".join(long_file[1]))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path, long_file):
    values, lines = long_file
    os.mkfifo(pipe := tmp_path / "pipe")
    content = "\n".join([*lines, "% the end"])
    threading.Thread(target=pipe.write_text, args=[content], daemon=True).start()
    assert_array_equal(dense(read(pipe)), values)


def test_the_guard_accepts_exactly_what_python_calls_a_number():
    column = header.Header((2, 1), 0, "real", 0, 2, 2)
    for number, letters in enumerate(itertools.product("1.e-+ ", repeat=5)):
        word = "".join(letters)
        try:
            expected = 1 if word.isspace() else len([0, float(word)])
        except ValueError:
            expected = None
        # The first line moves the word across the boundary between two 64-bit words.
        found = guard.scan(f"{'7' * (57 + number % 7)}\n{word}\n".encode(), column)
        assert (found and found.entries) == expected, word


def test_altered_files_give_one_outcome_on_both_paths(tmp_path, monkeypatch):
    rng, path, matrices = np.random.default_rng(0), tmp_path / "A.mtx", 0

    def outcome(small):
        monkeypatch.setattr(reader, "_SMALL", small)
        try:
            return dense(read(path)).tolist()
        except InputError as error:
            return str(error)

    for _ in range(300):
        content = bytearray(SAMPLE.encode())
        for place in rng.integers(len(content) - 34, len(content) - 2, rng.integers(1, 3)):
            content[place : place + rng.integers(2)] = [rng.choice(list(b"012 \t\n\r.+-eD%,\0"))]
        path.write_bytes(content[: len(content) - rng.integers(3)])
        careful = outcome(1000)
        assert outcome(1) == careful, content
        matrices += isinstance(careful, list)
    assert matrices > 10


@pytest.mark.parametrize("name", ["x.mtx", "X.MTX.GZ", "x.mm.bz2"])
def test_writing_keeps_every_bit(tmp_path, name):
    values = np.array([[0.1, -1e-300, 0], [np.pi, 0, 1.7976931348623157e308]])
    for matrix in (values, scipy.sparse.csr_array(values), values[1], values[:0]):
        write(tmp_path / name, matrix)
        expected = matrix[:, None] if matrix.ndim == 1 else dense(matrix)
        assert_array_equal(dense(read(tmp_path / name)), expected, strict=True)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_scipy_reads_what_is_written(tmp_path):
    write(tmp_path / "x.mtx.gz", np.array([1, 2]))
    assert scipy.io.mmread(tmp_path / "x.mtx.gz", spmatrix=False).tolist() == [[1], [2]]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "x.mtx").write_text("old")
    monkeypatch.setattr(target.os, "fsync", full)
    for values, message in (([1.0], "No space"), ([np.nan], "NaN"), (["a"], "of numbers")):
        with pytest.raises(InputError, match=message):
            write(path, np.array(values))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(os.name != "posix", reason="needs links and permissions")
def test_writing_follows_links_and_keeps_permissions(tmp_path):
    (path := tmp_path / "x.mtx").touch(mode=0o600)
    (link := tmp_path / "link.mtx").symlink_to(path)
    write(link, np.array([2.0]))
    assert read(path).tolist() == [[2]]
    assert path.stat().st_mode & 0o777 == 0o600
