import pytest


@pytest.mark.parametrize("name", ["values.jsonl", "values"])
def test_counts_and_times_may_be_numbers_or_text(read, name):
    text = '{"W": "a", "n": 1e3, "t": 1767607200.9}\n\n{"t": "2026-01-05", "n": "1,200", "w": "b"}'
    rows = read(text, name, count_column="n", time_column="t")
    assert rows == [("a", 1000, 1767607200), ("b", 1200, 1767571200)]


def test_values_stay_as_written(read):
    cells = ['"null"', "1.10", "true", "null", r'"\ud83d\ude42"', r'"cut\ud83d"']
    text = "".join(f'{{"w": {cell}}}\n' for cell in cells) + '{"other": 1}\n'
    assert read(text, "v.jsonl", column="w") == ["null", "1.10", "true", "", "🙂", "cut\ufffd", ""]


def test_bare_strings_are_values(read):
    assert read('"the"\n"a\\nb"\n', "v.jsonl") == ["the", "a\nb"]


def test_keys_that_differ_in_case_within_a_record_stay_apart(read):
    assert read('{"W": "a", "w": "b"}\n{"W": "c"}\n', "v.jsonl", column="w") == ["b", ""]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"a": 1, "b": 2}\n', "The columns are: 'a', 'b'."),
        ('{"w": "a"}\n\n{"w": "b', "line 3"),
        ('{"w": "a"},{"w": "b"}\n', "line 1"),
        ('{"w": "a"}\n{"w": ["b"]}\n', "line 2: 'w' holds an object or an array"),
        ('[\n{"w": "a"}\n]\n', "jq -c"),
        pytest.param('{"w":' * 100_000, "line 1", id="deep nesting"),
    ],
)
def test_a_refusal_names_its_cause(refusal, text, cause):
    assert cause in refusal(text, "v.jsonl")
