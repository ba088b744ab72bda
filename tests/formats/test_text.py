import pytest

from ldphh_stream.formats.text import inert, spreadsheet_text


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("\x1b[2J", "\\x1b[2J"),
        ("\x9b31m", "\\x9b31m"),
        ("a\u202eb\u2066", "a\\u202eb\\u2066"),
        ("a\r\nb\u2028", "a\\r\\nb\\u2028"),
        ("naïve 你好 👩\u200d🚀", "naïve 你好 👩\u200d🚀"),
    ],
)
def test_only_active_characters_are_spelt_out(text, shown):
    assert inert(text) == shown


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("-2", "'-2"),
        ("\t=1", "\\t=1"),
        ("a;=1", "a;'=1"),
        ("a=b", "a=b"),
    ],
)
def test_no_cell_is_a_formula(text, cell):
    assert spreadsheet_text(text) == cell
