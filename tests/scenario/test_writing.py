import tomllib

from hypothesis import given, settings
from hypothesis import strategies as st

from cluttercast.scenario.writing import commented_toml

keys = st.sampled_from(["a", "b", "c"])
numbers = st.floats(allow_nan=False, allow_infinity=False)
tables = st.recursive(
    st.dictionaries(keys, numbers | st.lists(numbers, max_size=12)),
    lambda inner: st.dictionaries(keys, numbers | inner | st.lists(inner, min_size=1, max_size=3)),
    max_leaves=6,
)


@settings(max_examples=40)
@given(tables, st.text("a\n\r\0# α"))
def test_tables_read_back_as_they_were(given_tables, heading):
    assert tomllib.loads(commented_toml(given_tables, [heading], {"a": "x", "a.b": "y"})) == given_tables


def test_a_key_of_a_repeated_table_is_explained_where_it_first_comes():
    text = commented_toml(
        {"line": [{"a": 1}, {"a": 2, "b": 3}, {"b": 4}]}, [], {"line.a": "A", "line.b": "B"}
    )
    explained = [line.split() for line in text.splitlines() if "#" in line]
    assert explained == [["a", "=", "1", "#", "A"], ["b", "=", "3", "#", "B"]]
