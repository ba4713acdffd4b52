"""The entry point."""

import tensorbell as tb


@tb.hookimpl
def tensorbell_register(registry: tb.Registry) -> None:
    registry.operators.add("dense", "tensorbell_tensors:Dense")
    registry.operators.add("sparse", "tensorbell_tensors:Sparse")
    registry.kernels.add("numpy", "tensorbell_tensors:NumPy")
    registry.models.add("bellman", "tensorbell_tensors:BellmanFiles")
    for suffix in (".tns", ".txt"):
        registry.readers.add(suffix, "tensorbell_tensors:read_tns")
    registry.readers.add(".mtx", "tensorbell_tensors:read_matrix_market")
    registry.readers.add(".npy", "tensorbell_tensors:read_npy")
    registry.readers.add(".npz", "tensorbell_tensors:read_npz")
    registry.readers.add(".mat", "tensorbell_tensors:read_mat")
