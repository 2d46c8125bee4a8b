"""Tables of phase encodes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_pvdamp as pv

SHAPE = (16, 12)
FORMAT_1 = """# Phase encodes in centric order. napari-pvdamp table of format 1.
# Matrix 16 x 12 (ky x kx). The centre is half a side rounded down.
ky_from_0,ky_from_centre
8,0
11,3
2,-6
"""
FORMAT_2 = FORMAT_1.replace("# Phase", "# 3 phase").replace("format 1", "format 2")
MASKS = {
    "rows": pv.line_mask(SHAPE, 2, calibration=4),
    "columns": pv.line_mask(SHAPE, 2, axis=1, calibration=2),
    "points": pv.grid_mask(SHAPE, (2, 2), 1, 4),
    "frames": np.stack([pv.line_mask(SHAPE, 2, calibration=4, seed=seed) for seed in range(3)]),
}


def lines_in(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return np.flatnonzero(pv.load_pattern(tmp_path / "t.csv", SHAPE, **options).all(axis=1)).tolist()


@pytest.mark.parametrize("order", ["linear", "centric"])
@pytest.mark.parametrize("name", MASKS)
def test_what_we_write_is_read_back(tmp_path, name, order):
    pv.save_pattern(tmp_path / "t.csv", MASKS[name], order)
    np.testing.assert_array_equal(pv.load_pattern(tmp_path / "t.csv", SHAPE), MASKS[name])


def test_the_orders(tmp_path):
    for order, key in (("linear", int), ("centric", abs)):
        pv.save_pattern(tmp_path / "t.csv", MASKS["rows"], order)
        from_0, from_centre = np.loadtxt(tmp_path / "t.csv", int, delimiter=",", skiprows=3).T
        assert [*from_centre] == sorted(from_centre, key=key)
        np.testing.assert_array_equal(from_0 - 8, from_centre)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("My protocol;;\r\n;;\r\norder;KY from 1;\r\n1;3,0;\r\n2;9,0;\r\n3;12,0;\r\n;;\r\n", "cp1252"),
        ('"ky_from_centre"\n"−6"\n0\n+3\n', "utf-16"),
        ("# indices count from 0\n2\n8\n11\n", "utf-8-sig"),
        (FORMAT_1, "utf-8"),
        (FORMAT_2, "utf-8"),
        ("[-6, 0, 3]", "utf-8"),
        ("ky_from_0,is_ref\n2,0\n8,1\n11,0\n", "utf-8"),
        ("-6, 0, 3", "utf-8"),
        ("1\t-6\n2\t0\n3\t3\n", "utf-8"),
    ],
)
def test_a_table_as_others_save_it(tmp_path, text, encoding):
    assert lines_in(tmp_path, text, encoding) == [2, 8, 11]


def test_a_one_or_a_zero_for_each_line_is_not_taken_for_indices(tmp_path):
    flags = [str(int(line in (2, 8, 11))) for line in range(16)]
    assert lines_in(tmp_path, "\n".join(flags)) == lines_in(tmp_path, ",".join(flags)) == [2, 8, 11]
    with pytest.raises(pv.InputError, match="each of 15 lines"):
        lines_in(tmp_path, "\n".join(flags[1:]))


def test_a_table_that_could_count_in_several_ways_is_a_question(tmp_path):
    with pytest.raises(pv.AmbiguousInputError) as question:
        lines_in(tmp_path, "ky\n2\n5\n7\n")
    answers = [lines_in(tmp_path, "ky\n2\n5\n7\n", variable=each) for each in question.value.choices]
    assert answers == [[2, 5, 7], [1, 4, 6], [10, 13, 15]]
    assert lines_in(tmp_path, "0\n9\n") == [0, 9]
    assert lines_in(tmp_path, "1\n16\n") == [0, 15]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ky\n0\n2.5\n9\n", "line 3 has '2.5'"),
        ("ky\n0\nnine\n9\n", "line 3 has 'nine'"),
        ("#REF!\n0\n9\n", "line 1 has '#REF!'"),
        ("ky_from_0\n3\n16\n", "do not fit 16 lines"),
        ("ky_from_0,ky_from_centre\n8,0\n9,2\n", "disagree"),
        ("# Matrix 32 x 12\nky_from_0\n3\n", "matrix of 32 x 12"),
        ("ky\n", "no row"),
        ("5,3,9\n5,4,9\n7,3,1\n7,4,2\n", "3 columns have no known names"),
        ("ky,a,b\n" + "".join(f"{y},{y % 2},{y % 3 // 2}\n" for y in range(16)), "which are sampled"),
        ("ky,note\n" + "".join(f"{y},{'x' * (y % 2)}\n" for y in range(16)), "which are sampled"),
    ],
)
def test_a_bad_table_names_its_fault(tmp_path, text, words):
    with pytest.raises(pv.InputError, match=words):
        lines_in(tmp_path, text)


def test_our_table_shows_when_it_is_cut_short(tmp_path):
    pv.save_pattern(path := tmp_path / "t.csv", MASKS["points"])
    whole = path.read_bytes().rstrip()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        with pytest.raises(pv.InputError, match="cut short" if length == len(whole) // 2 else None):
            pv.load_pattern(path, SHAPE)


def _wrapped(lines, width):
    return "\n".join(" ".join(map(str, lines[at : at + width])) for at in range(0, len(lines), width))


# Each writes (path, the flags of all lines, the indices of those taken).
FORMS = {
    "list": lambda path, _, lines: np.savetxt(path, lines, "%d"),
    "floats": lambda path, _, lines: np.savetxt(path, lines),
    "row": lambda path, _, lines: np.savetxt(path, lines[None], "%d", ","),
    "wrapped": lambda path, flags, lines: path.write_text(_wrapped(lines - len(flags) // 2, 7)),
    "wrapped evenly": lambda path, _, lines: path.write_text(_wrapped(lines, len(lines) // 2)),
    "flags": lambda path, flags, _: np.savetxt(path, flags, "%d"),
    "wrapped flags": lambda path, flags, _: path.write_text(_wrapped(flags.astype(int), 10)),
    "numbered flags": lambda path, flags, _: np.savetxt(path, np.c_[np.arange(len(flags)), flags], "%d"),
    "matrix": lambda path, flags, _: np.savetxt(path, np.tile(flags[:, None], 20), "%d", ";"),
    "pandas, sampled": lambda path, flags, _: _frame(line=range(len(flags)), sampled=flags).to_csv(path),
    "pandas, skipped": lambda path, flags, _: _frame(ky=range(len(flags)), skip=1 - flags).to_csv(path),
    "pandas, unnamed flags": lambda path, flags, _: _frame(ky=range(len(flags)), q=1 * flags).to_csv(path),
    "pandas, a series": lambda path, _, lines: _frame(a=lines)["a"].rename(None).to_csv(path),
    "pandas, a matrix": lambda path, flags, _: _frame(**dict.fromkeys(map(str, range(20)), flags)).to_csv(
        path
    ),
    "constant columns": lambda path, _, lines: _frame(Lin=lines, Par=0, kx=10, Slc=3).to_csv(path, sep="\t"),
    "constant, unheaded": lambda path, _, lines: np.savetxt(path, np.c_[lines, 0 * lines, 0 * lines], "%d"),
}


def _frame(**columns):
    import pandas

    return pandas.DataFrame(columns)


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=10, derandomize=True, deadline=None)
@given(side=st.integers(24, 99), seed=st.integers(0, 99))
def test_lines_in_each_plain_form_are_read_back(tmp_path_factory, form, side, seed):
    flags = pv.line_mask((side, 20), 2, calibration=4, spacing="random", seed=seed)[:, 0]
    flags[0] = flags[-1] = True  # so that the range tells how they count
    FORMS[form](path := tmp_path_factory.mktemp("table") / "t.csv", flags, np.flatnonzero(flags))
    np.testing.assert_array_equal(pv.load_pattern(path, (side, 20)), np.tile(flags[:, None], 20))
