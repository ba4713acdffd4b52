import numpy as np
import pytest
import scipy.io
import scipy.sparse

from tensors.readers.dense_form import dense


@pytest.mark.parametrize(("size", "order"), [(2, 3), (3, 3), (2, 4), (4, 3)])
def test_every_format_holds_an_unfolded_tensor(shell, size, order):
    tensor = np.arange(size**order).reshape((size,) * order) - 2.5
    matrix = np.empty((size, size ** (order - 1)))
    for row, *others in np.ndindex(tensor.shape):
        column = sum(index * size**axis for axis, index in enumerate(others))
        matrix[row, column] = tensor[row, *others]
    np.save("a.npy", matrix)
    np.savez("dense.npz", matrix)
    np.savetxt("a.txt", matrix)
    np.savetxt("a.csv", matrix, delimiter=",")
    scipy.sparse.save_npz("csr.npz", scipy.sparse.csr_array(matrix))
    scipy.sparse.save_npz("coo.npz", scipy.sparse.coo_array(matrix))
    scipy.io.mmwrite("dense.mtx", matrix)
    scipy.io.mmwrite("sparse.mtx", scipy.sparse.coo_array(matrix))
    scipy.io.savemat("dense.mat", {"A": matrix, "n": size})
    scipy.io.savemat("sparse.mat", {"A": scipy.sparse.csc_array(matrix), "m": order})
    names = ["a.npy", "dense.npz", "a.txt", "a.csv", "csr.npz", "coo.npz"]
    for name in [*names, "dense.mtx", "sparse.mtx", "dense.mat", "sparse.mat"]:
        assert dense(name) == tensor.tolist(), name


@pytest.mark.parametrize("shape", [(4, 2), (2, 6), (1, 4), (2, 2, 4)])
def test_other_shapes_are_refused(shell, shape):
    np.save("a.npy", np.ones(shape))
    shell.refuses("check a.npy", "a.npy", " × ".join(map(str, shape)))
