"""Whatever is done to a file, reading it gives a mesh or an InputError, and no other error or warning."""

import re

import numpy as np
import pytest
from samples import SAMPLES
from test_readers_arrays import volume
from test_readers_files import FREEFEM, GMSH_2, GMSH_4, WRITERS, rectangle

from stekfem._errors import InputError
from stekfem._readers import read

pytestmark = [pytest.mark.serial, pytest.mark.filterwarnings("error::RuntimeWarning")]

TRIALS = 60
TEXTS = {"2.msh": GMSH_2, "4.msh": GMSH_4, "freefem.msh": FREEFEM, "pandas.csv": "0,1\n2.0,2.0\n4.0,2.0\n4.0,3.5\n"}
TEXTS |= {"index.csv": ",0,1\n0,2,2\n1,4,2\n2,4,3\n", "a.json": '{"points": [[0, 0], [2.125, 0], {"x": 0, "y": 1}]}'}
TEXTS |= {"a.node": "3 2 0 1\n1 0 0 1\n2 1 0 1\n3 0 1 2\n"}
WORDS = b"0 1 2 3 4 -1 7 99 2147483647 99999999999999999999999 1e308 1e-320 0.5 nan inf x , ( ) * \xff \0".split()


def damaged(data, rng):
    for _ in range(rng.integers(1, 4)):
        unit = [rb"[-+.\w]+", rb"[0-9][-+.\w]*", rb"[^\n]*\n", rb"(?s)."][rng.integers(4)]
        spans = [match.span() for match in re.finditer(unit, data)] or [(0, 0)]
        (start, end), (other, other_end) = (spans[k] for k in rng.integers(len(spans), size=2))
        word = WORDS[rng.integers(len(WORDS))]
        new = [b"", word, word, data[other:other_end], 2 * data[start:end]][rng.integers(5)]
        data = data[:start] + new + data[end:] if rng.random() < 0.95 else data[:start]
    return data


# HDF5 is parsed by its own library.
@pytest.mark.parametrize("name", sorted({*SAMPLES, *WRITERS, *TEXTS} - {"a.med", "hdf.e"}))
def test_damaged_files(tmp_path, name):
    path, rng = tmp_path / name, np.random.default_rng(list(name.encode()))
    if name in TEXTS:
        path.write_text(TEXTS[name])
        (tmp_path / "a.ele").write_text("1 3 0\n1 1 2 3\n")
    elif name in SAMPLES:
        SAMPLES[name][0](path)
    else:
        rectangle(tmp_path, name)
    data = path.read_bytes()
    for trial in range(TRIALS):
        path.write_bytes(damaged(data, rng))
        try:
            assert 0 < volume(read(path, glue=trial % 2 == 0)) < np.inf
        except InputError as error:
            assert str(error).startswith(str(path))
