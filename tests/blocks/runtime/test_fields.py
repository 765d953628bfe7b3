"""Messages that are built from bytes, against those that PMT builds by parts."""

import numpy as np
import pmt
from hypothesis import given
from hypothesis import strategies as st

from bpic.blocks.runtime.messages import dictionary, pdu, with_fields

REALS = st.lists(st.floats(width=32, allow_nan=False), max_size=9)
VALUES = st.one_of(
    st.booleans().map(lambda value: (value, pmt.from_bool(value))),
    st.integers(-(2**63), 2**63 - 1).map(lambda value: (value, pmt.from_long(value))),
    st.floats(allow_nan=False).map(lambda value: (value, pmt.from_double(value))),
    st.text().map(lambda value: (value, pmt.init_u8vector(len(value.encode()), list(value.encode())))),
    REALS.map(lambda values: (np.array(values, float), pmt.init_f32vector(len(values), values))),
    REALS.map(lambda values: (np.array(values, complex), pmt.init_c32vector(len(values), values))),
)


@given(st.dictionaries(st.sampled_from(["a", "rnti", "snr_db", "channel"]), VALUES), st.binary())
def test_a_pdu_is_as_pmt_makes_it(fields, data):
    metadata = pmt.make_dict()
    for key, (_, value) in fields.items():
        metadata = pmt.dict_add(metadata, pmt.intern(key), value)
    expected = pmt.serialize_str(pmt.cons(metadata, pmt.init_u8vector(len(data), list(data))))
    plain = {key: value for key, (value, _) in fields.items()}
    for built in (dictionary(**plain), with_fields(pmt.make_dict(), **plain)):
        assert pmt.is_dict(built)
        assert pmt.serialize_str(pdu(built, data)) == expected
