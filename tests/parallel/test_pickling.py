import pickle

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from bpic.parallel.pickling import pickled

SHAPES = arrays.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=4)


@given(arrays.arrays(arrays.scalar_dtypes(), SHAPES), st.booleans())
def test_any_array_comes_back_the_same_and_can_be_written(array, is_transposed):
    sent = array.T if is_transposed else array
    back = pickle.loads(pickled(sent))
    assert back.shape == sent.shape and back.flags.writeable
    assert back.dtype.newbyteorder("=") == sent.dtype.newbyteorder("=")
    np.testing.assert_array_equal(back, sent)


def test_what_is_no_plain_array_of_numbers_comes_back_too():
    objects, masked = np.array([None, b"x"], object), np.ma.array([1, 2], mask=[True, False])
    back = pickle.loads(pickled([objects, masked, np.add]))
    assert back[0].tolist() == [None, b"x"] and back[1].tolist() == [None, 2] and back[2] is np.add
