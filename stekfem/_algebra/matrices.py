"""Distributed sparse matrices that act on blocks of vectors.

A block is a NumPy array with one row for each unknown that this rank owns and one column for each vector.
Real problems keep real blocks in the complex build too.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.linalg import lapack

from stekfem._collective import count_before

COMPLEX_BUILD = np.issubdtype(PETSc.ScalarType, np.complexfloating)
EPSILON = float(np.finfo(float).eps)
_FOLD = 256  # rows of a block that are taken as one
_SMALL = 12  # rows of a matrix whose inverse costs less than a call from Python


def total(comm: MPI.Comm, local: Any) -> np.ndarray:
    """Sum an array over the ranks."""
    summed = np.array(local, order="C")
    comm.Allreduce(MPI.IN_PLACE, summed.reshape(-1))
    return summed


def gram(comm: MPI.Comm, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """leftᵀ right, with no conjugate: all pencils here are symmetric, the complex ones too."""
    return total(comm, left.T @ right)


def column_products(comm: MPI.Comm, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The diagonal of `gram`."""
    if not (_folds(left) and _folds(right) and left.shape == right.shape):
        return total(comm, np.einsum("ij,ij->j", left, right))
    (long_left, rest_left), (long_right, rest_right) = _folded(left), _folded(right)
    sums = np.einsum("ij,ij->j", long_left, long_right).reshape(_FOLD, -1).sum(axis=0)
    return total(comm, sums + np.einsum("ij,ij->j", rest_left, rest_right))


def scale_columns(block: np.ndarray, factors: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Write block · diag(factors) to `out`, in its precision."""
    factors = factors.astype(out.dtype)
    if not (_folds(block) and _folds(out)):
        return np.multiply(block, factors, out=out)
    for given, made, repeats in zip(_folded(block), _folded(out), (_FOLD, 1), strict=True):
        np.multiply(given, np.tile(factors, repeats), out=made)
    return out


def _folds(block: np.ndarray) -> bool:
    return block.flags.c_contiguous and len(block) > 4 * _FOLD and block.shape[1] > 0


def _folded(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Views of most rows, joined into long ones, and of the rest. NumPy is several times slower along short rows."""
    end = len(block) - len(block) % _FOLD
    return block[:end].reshape(end // _FOLD, -1), block[end:]


def inverted(matrices: np.ndarray) -> np.ndarray:
    """The inverses of a stack of symmetric matrices. For definite ones Cholesky takes half the time."""
    if matrices.dtype.kind == "f" and matrices.shape[1] > _SMALL:
        with suppress(np.linalg.LinAlgError):
            roots = np.linalg.cholesky(matrices)
            for root in roots:
                lapack.dtrtri(root.T, overwrite_c=True)
            return roots.swapaxes(1, 2) @ roots
    return np.linalg.inv(matrices)


def release(comm: MPI.Comm) -> None:
    """Free the PETSc objects that Python has dropped. On several ranks petsc4py waits for this collective call."""
    PETSc.garbage_cleanup(comm)


def dense(comm: MPI.Comm, block: np.ndarray) -> PETSc.Mat:
    """It shares the block's memory, if that is in PETSc's type and in Fortran's order."""
    entries = np.asfortranarray(block, PETSc.ScalarType).reshape(-1, order="F")
    matrix = PETSc.Mat().createDense(((len(block), None), (None, block.shape[1])), array=entries, comm=comm)
    matrix.assemble()
    return matrix


def on_dense(comm: MPI.Comm, operation: Callable, block: np.ndarray, rows: int) -> np.ndarray:
    """What `operation(given, result)` makes of a block, as PETSc matrices. This rank has `rows` of the result."""
    result = np.empty((rows, block.shape[1]), PETSc.ScalarType, order="F")
    matrices = dense(comm, block), dense(comm, result)
    operation(*matrices)
    for matrix in matrices:
        matrix.destroy()
    return result


def _csr(offsets: np.ndarray, columns: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
    return np.asarray(offsets, PETSc.IntType), np.asarray(columns, PETSc.IntType), np.asarray(values, PETSc.ScalarType)


@dataclass(frozen=True)
class Matrix:
    """A PETSc matrix that knows whether its entries are real and its mesh is 3D. All methods are collective."""

    comm: MPI.Comm
    petsc: PETSc.Mat
    real: bool = True
    solid: bool = False

    @classmethod
    def from_csr(
        cls, comm: MPI.Comm, owned_columns: int, offsets: np.ndarray, columns: np.ndarray, values: np.ndarray
    ) -> "Matrix":
        """Build from this rank's rows, with global column numbers. In each row the owned ones must ascend."""
        sizes = ((len(offsets) - 1, None), (owned_columns, None))
        csr: tuple = _csr(offsets, columns, values)
        if comm.size > 1:  # PETSc would split the rows one by one, at several times the cost
            local = csr[1] - PETSc.IntType(count_before(comm, owned_columns))
            owned = (local >= 0) & (local < owned_columns)
            others = np.flatnonzero(~owned)
            rows = np.searchsorted(offsets, others, side="right") - 1
            others = others[np.lexsort((columns[others], rows))]
            before = np.append(0, np.cumsum(np.bincount(rows, minlength=len(offsets) - 1)))
            csr = _csr(offsets - before, local[owned], values[owned]), _csr(before, columns[others], values[others])
        return cls(comm, PETSc.Mat().createAIJWithArrays(sizes, csr, comm=comm), not np.iscomplexobj(values))

    @classmethod
    def from_rows(
        cls, comm: MPI.Comm, owned_columns: int, columns: np.ndarray, values: np.ndarray, kept: np.ndarray
    ) -> "Matrix":
        """Build from rows of equal length with ascending columns, of which only those in the mask `kept` count."""
        offsets = np.append(0, np.cumsum(kept)[kept.shape[1] - 1 :: kept.shape[1]])
        return cls.from_csr(comm, owned_columns, offsets, columns[kept], values[kept])

    @property
    def size(self) -> int:
        return self.petsc.getSize()[0]

    def diagonal(self) -> np.ndarray:
        """The moduli of this rank's diagonal entries."""
        return np.abs(self.petsc.getDiagonal().array_r)

    def narrowed(self, block: np.ndarray, source: np.ndarray) -> np.ndarray:
        """Drop the imaginary part of a block that PETSc computed from real data alone."""
        return np.asfortranarray(block.real) if self.real and not np.iscomplexobj(source) else block

    def in_pairs(self, linear: Callable[[np.ndarray], np.ndarray], block: np.ndarray) -> np.ndarray:
        """Apply a map that is real if this matrix is. In the complex build two real columns then cost as one."""
        count, half = block.shape[1], block.shape[1] // 2
        if not (COMPLEX_BUILD and self.real and half) or np.iscomplexobj(block):
            return self.narrowed(linear(block), block)
        pairs = block[:, half:].astype(complex, order="F")
        pairs.imag[:, :half] = block[:, :half]
        images = linear(pairs)
        result = np.empty((len(images), count), order="F")
        result[:, :half], result[:, half:] = images.imag[:, :half], images.real
        return result

    def __matmul__(self, block: np.ndarray) -> np.ndarray:
        return self.in_pairs(self._times_block, block)

    def _times_block(self, block: np.ndarray) -> np.ndarray:
        if block.shape[1] < 4 or self.comm.size > 1:
            return self._apply(self.petsc.mult, self.petsc.createVecs(), block)
        # PETSc then reads the matrix once for several columns.
        return on_dense(self.comm, self.petsc.matMult, block, self.petsc.getLocalSize()[0])

    def transposed_times(self, block: np.ndarray) -> np.ndarray:
        return self.in_pairs(partial(self._apply, self.petsc.multTranspose, self.petsc.createVecs()[::-1]), block)

    def _apply(self, multiply: Any, vectors: tuple[PETSc.Vec, PETSc.Vec], block: np.ndarray) -> np.ndarray:
        source, image = vectors
        result = np.empty((image.getLocalSize(), block.shape[1]), PETSc.ScalarType, order="F")
        for j in range(block.shape[1]):
            source.array[:] = block[:, j]
            multiply(source, image)
            result[:, j] = image.array_r
        return result

    def plus(self, factor: complex, other: "Matrix") -> "Matrix":
        """self + factor · other"""
        if factor == 0:
            return self
        result = self.petsc.copy()
        result.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        result.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, False)
        # A boundary matrix lies within the pattern, and adding it in place is much faster than merging.
        few = other.petsc.getInfo()["nz_used"] < 0.2 * result.getInfo()["nz_used"]
        result.axpy(factor, other.petsc, PETSc.Mat.Structure.SUBSET if few else PETSc.Mat.Structure.UNKNOWN)
        return replace(self, petsc=result, real=self.real and other.real and complex(factor).imag == 0)

    def add_blocks(self, indices: np.ndarray, blocks: np.ndarray) -> None:
        """Add square blocks at global rows and columns, within the pattern. Not collective; assemble afterwards."""
        indices, values = np.asarray(indices, PETSc.IntType), np.asarray(blocks, PETSc.ScalarType)
        self.petsc.setValuesRCV(indices, indices, values.reshape(len(values), -1), PETSc.InsertMode.ADD)

    def transposed(self) -> "Matrix":
        return replace(self, petsc=self.petsc.transpose(PETSc.Mat()))

    def times(self, other: "Matrix") -> "Matrix":
        return self._product(self.petsc.matMult(other.petsc))

    def projected(self, basis: "Matrix") -> "Matrix":
        """basisᵀ · self · basis, for a real basis."""
        return self._product(self.petsc.PtAP(basis.petsc))

    def _product(self, product: PETSc.Mat) -> "Matrix":
        # A PETSc product keeps its factors alive; its copy does not.
        result = product.duplicate(copy=True)
        product.destroy()
        return replace(self, petsc=result)

    def restricted(self, rows: np.ndarray | None, columns: np.ndarray | None) -> "Matrix":
        """The submatrix of the owned rows and columns with these local numbers; None keeps all."""
        sets = []
        for kept, (start, stop) in (
            (rows, self.petsc.getOwnershipRange()),
            (columns, self.petsc.getOwnershipRangeColumn()),
        ):
            numbers = np.arange(start, stop) if kept is None else start + kept
            sets.append(PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), comm=self.comm))
        return replace(self, petsc=self.petsc.createSubMatrix(*sets))

    def bordered(self, border: np.ndarray, corner: np.ndarray) -> "Matrix":
        """[[self, border], [borderᵀ, corner]]. The last rank owns the new rows, so this is for coarse matrices."""
        comm, size, extra = self.comm, self.size, len(corner)
        offsets, columns, values = self.petsc.getValuesCSR()
        rows = len(offsets) - 1
        ends = np.repeat(offsets[1:], extra)
        columns = np.insert(columns, ends, np.tile(size + np.arange(extra), rows))
        values = np.insert(values, ends, border.ravel())
        offsets = offsets + extra * np.arange(rows + 1)
        pieces = comm.gather(border, root=comm.size - 1)
        if pieces is not None:
            columns = np.concatenate([columns, np.tile(np.arange(size + extra), extra)])
            values = np.concatenate([values, np.vstack([*pieces, corner]).T.ravel()])
            offsets = np.concatenate([offsets, offsets[-1] + (size + extra) * np.arange(1, extra + 1)])
        return Matrix.from_csr(comm, len(offsets) - 1, offsets, columns, self.narrowed(values, border))

    def is_symmetric(self) -> bool:
        difference = self.petsc.copy().transpose()
        difference.axpy(-1, self.petsc)
        return bool(difference.norm() <= 1e-10 * self.petsc.norm())

    def is_semidefinite_on_probes(self) -> bool:
        """A necessary test only: the diagonal and a few random vectors give no negative value."""
        probes = np.random.default_rng(self.comm.rank).random((self.petsc.getLocalSize()[0], 4))
        diagonal = self.petsc.getDiagonal().array_r.real
        least = self.comm.allreduce(diagonal.min(initial=0), MPI.MIN)
        return least >= 0 and bool(np.all(column_products(self.comm, probes, self @ probes) >= 0))
