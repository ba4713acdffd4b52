"""The entry point."""

import tensorbell as tb


@tb.hookimpl
def tensorbell_register(registry: tb.Registry) -> None:
    registry.operators.add("dense", "tensorbell_tensors:Dense")
    registry.operators.add("sparse", "tensorbell_tensors:Sparse")
    registry.kernels.add("numpy", "tensorbell_tensors:NumPy")
    registry.models.add("bellman", "tensorbell_tensors._bellman.files:BellmanFiles")
    for suffix in (".tns", ".txt"):
        registry.readers.add(suffix, "tensorbell_tensors._readers.tns:read_tns")
    registry.readers.add(".mtx", "tensorbell_tensors._readers.matrix_market:read_matrix_market")
    registry.readers.add(".npy", "tensorbell_tensors._readers.binary:read_npy")
    registry.readers.add(".npz", "tensorbell_tensors._readers.binary:read_npz")
    registry.readers.add(".mat", "tensorbell_tensors._readers.matlab:read_mat")
