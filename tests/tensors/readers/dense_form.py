"""What a tensor file holds, in a form that is easy to compare."""

import numpy as np

import tensorbell as tb


def dense(path, size=None):
    tensor = tb.read_tensor(path, size=size)
    array = np.zeros((tensor.size,) * tensor.order)
    np.add.at(array, tuple(tensor.indices), tensor.values)
    return array.tolist()
