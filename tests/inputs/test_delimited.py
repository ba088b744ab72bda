import csv
import io
import random

import pytest

ALL = {"column": "word", "count_column": "count", "time_column": "time"}
ROWS = [("NA", 12000, 1767607200), ("café au lait", 3, 1767609000), ("007", 0, 1767609001)]
HEADER = "word,count,time\n"
BODY = "NA,12000,2026-01-05T10:00:00Z\ncafé au lait,3,1767609000\n007,0,1767609001999\n"
TEXT = HEADER + BODY
SPELLINGS = {
    "clean": TEXT,
    "semicolons": TEXT.replace(",", ";"),
    "bars": TEXT.replace(",", "|"),
    "excel unicode text": TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "excel hint": "sep=^\n" + TEXT.replace(",", "^"),
    "spaces": TEXT.replace(",", " , "),
    "quotes": '"' + TEXT.replace(",", '","').replace("\n", '"\n"')[:-1],
    "header case": HEADER.upper() + BODY,
    "title": "Popular words, January\n\n" + TEXT,
    "padded title": "Popular words,,\n,,\n" + TEXT,
    "title of two lines": '"Popular\nwords",,\n' + TEXT,
    "group names": "What,How many,When\n" + TEXT,
    "blank rows": TEXT.replace("\n", "\n\n,,\n  \n"),
    "trailing delimiters": HEADER + BODY.replace("\n", ",\n"),
    "omitted last cells": "word,count,time,note\n" + BODY,
    "thousands": TEXT.replace("12000", '"12,000"'),
    "repeated header": TEXT.replace("007", HEADER + "007"),
}


@pytest.mark.parametrize("name", ["values.csv", "values.TSV", "values"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_rows(read, spelling, name):
    assert read(SPELLINGS[spelling], name, **ALL) == ROWS


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize("delimiter", ",;\t")
def test_what_the_csv_module_writes_is_read_back(read, delimiter):
    rng = random.Random(1)
    alphabets = ["ab", "ab", 'aé,;"\n', 'a,"\t']
    values = ["".join(rng.choices(rng.choice(alphabets), k=rng.randrange(6))) for _ in range(500)]
    file = io.StringIO()
    csv.writer(file, delimiter=delimiter).writerows([("n", "word"), *enumerate(values)])
    expected = [(value.strip(), count) for count, value in enumerate(values)]
    assert read(file.getvalue(), column="word", count_column="n") == expected


@pytest.mark.usefixtures("any_block_size")
def test_quotes_in_unquoted_tsv_are_text(read):
    values = ['"', "the", '"', '"so" said', '5"', '"open'] * 9
    assert read("word\tn\n" + "".join(f"{v}\t1\n" for v in values), column="word") == values
    assert read('n\tword\n1\ta\n2\t"\n', column="word") == ["a", '"']


@pytest.mark.usefixtures("any_block_size")
def test_lines_are_numbered_as_an_editor_does(refusal):
    text = "\nTitle\n\nword,n\n" + '"a\nb",1\n\nc,2\n' * 30 + "d,x\n"
    assert "line 125: 'x' is not a count" in refusal(text, count_column="n")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("word\nthe\nword\n", ["the", "word"]),
        ("Favourite colour\nred\n", ["red"]),
        ("Top words\n\nword\nthe\n", ["the"]),
        (",word\n0,the\n1,of\n", ["the", "of"]),
        ('url\nhttp://x/a,b\nhttp://x/c,d\n"e,f"\n', ["http://x/a,b", "http://x/c,d", "e,f"]),
    ],
)
def test_a_single_column_needs_no_name(read, text, values):
    assert read(text) == values


@pytest.mark.parametrize("text", ["the\nof\nthe\n", "example.org\nexample.com\n", "007\n8\n"])
def test_a_first_value_is_not_dropped_as_a_header(read, refusal, text):
    assert "--no-header" in refusal(text)
    assert read(text, no_header=True) == text.split()


def test_columns_without_a_header_are_numbered(read):
    options = {"no_header": True, "count_column": "1"}
    assert read("1,2\n3,of\n", **options) == [("2", 1), ("of", 3)]
    assert read("  12 the\n   7 of\n", delimiter=" ", **options) == [("the", 12), ("of", 7)]


def test_an_empty_value_beside_other_content_is_kept(read):
    assert read("word,note\n,x\n,\nthe,\n", column="word") == ["", "the"]


def test_exact_case_picks_between_twin_columns(read):
    assert read("Word,word\na,b\n", column="word") == ["b"]


def test_the_word_total_is_a_value(read):
    assert read("w,n\na,5\nb,4\ntotal,3\n", count_column="n")[-1] == ("total", 3)


@pytest.mark.usefixtures("any_block_size")
def test_a_row_of_totals_is_refused(refusal):
    text = "w,n\n" + "a,2\n" * 50 + "Total,100\n"
    assert "line 52 is a row of totals" in refusal(text, count_column="n")


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("a,b\n1,2\n", None, "--column. The columns are: 'a', 'b'."),
        ("Title\n\na;b\n1;2\n", "c", "no column 'c' for --column. The columns are: 'a', 'b'."),
        ("term,n\nthe,5\nword,4\nof,3\n", "word", "The columns are: 'term', 'n'."),
        ("a,\x1b[2J\u202e\n1,2\n", "c", r"'\x1b[2J\u202e'"),
        ("a,a\n1,2\n", "a", "matches 2 columns"),
        ("a,b\n1,2\n1,2,3\n4\n", "a", "line 3: '1,2,3' has 3 cells"),
        ("a,b\n1,2\n(1 row)\n", "a", "line 3: '(1 row)' has 1 cell"),
        ('a,b\n1,2\n"3,4\n5,6\n', "a", "line 3: a quote opens and is not closed"),
        ('a,b\n1,2\n"3"x,4\n', "a", "line 3: a quoted cell does not end"),
        ("a,b\n", "a", "holds no values"),
    ],
)
def test_a_refusal_names_its_cause(refusal, text, column, cause):
    assert cause in refusal(text, column=column)


def test_a_long_cell_in_another_column_does_no_harm(read):
    assert read(f'word,note\nthe,"{"x" * 200_000}"\n', column="word") == ["the"]
