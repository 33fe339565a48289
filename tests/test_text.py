from varpro_workbench import text


def test_numbers_and_names_read_as_people_write_them():
    assert text.significant(0.012345, 2) == 0.012
    assert [text.brief(1801.0), text.brief(0.12345, 2)] == ["1800", "0.12"]
    assert [text.plural(n, "decay") for n in (0, 1, 2)] == ["0 decays", "1 decay", "2 decays"]
    assert [text.with_unit("time", unit) for unit in ("ps", "")] == ["time (ps)", "time"]


def test_an_unused_name_takes_the_first_free_number():
    assert text.unused("k", {"k1"}) == "k"
    assert text.unused("k", {"k1"}, numbered=True) == "k2"
    assert text.unused("k", {"k", "k_2"}, joint="_") == "k_3"


def test_columns_line_up():
    rows = [["name", "value", ""], ["k", "1.5", "fixed"]]
    assert text.text_table(rows) == ["name  value", "k     1.5    fixed"]
    assert text.text_table(rows, "<>") == ["name  value", "k       1.5  fixed"]


def test_cells_stay_text_in_html():
    html = text.html_table(["<b>", "n"], [["<script>", "1"]], "<>")
    assert "<b>" not in html
    assert "&lt;script&gt;" in html
    assert html.count("text-align:right") == 2
    assert "<th" not in text.html_table([], [["a"]])
