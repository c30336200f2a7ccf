from hypothesis import given
from hypothesis import strategies as st

from tools.exercise import exercise_codecs


@given(st.binary(max_size=200))
def test_any_bytes(data):
    exercise_codecs(data)
