"""I/Q text as people save it reads the same as a clean file, or the message says what is wrong."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cluttercast import InputError
from cluttercast.recording import open_recording
from support.samples import noise

EXPECTED = [1.5 - 0.25j, -1234.5 + 2j, 0.125 + 3j]


def read(tmp_path, text, name="a.txt", encoding="utf-8", **options):
    (tmp_path / name).write_bytes(text.encode(encoding))
    with open_recording(tmp_path / name, **options) as recording:
        return recording.read().ravel().tolist()


@given(
    delimiter=st.sampled_from([" ", "   ", "\t", ",", ", ", ";", " ; ", "|"]),
    comma=st.booleans(),
    quoted=st.booleans(),
    style=st.sampled_from([".9g", ".9E", "+.12f"]),
    title=st.sampled_from(["", "Sea trial 3, 12 May; 9.4 GHz ±1°\n\n", "# prf 1000\n", "sep=;\n"]),
    names=st.sampled_from([None, ("I", "Q"), ("Real (V)", "Imag (V)"), ("x", "y")]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    name=st.sampled_from(["a.csv", "a.TXT", "a.dat"]),
)
def test_dialects(tmp_path_factory, delimiter, comma, quoted, style, title, names, newline, encoding, name):
    def cell(value):
        text = format(value, style).replace(".", "," if comma else ".")
        return f'"{text}"' if quoted or (comma and "," in delimiter) else text

    samples = noise(20)
    rows = [names] * bool(names) + [(cell(z.real), cell(z.imag)) for z in samples.tolist()]
    text = (title + "\n".join(map(delimiter.join, rows))).replace("\n", newline)
    np.testing.assert_allclose(read(tmp_path_factory.getbasetemp(), text, name, encoding), samples, rtol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "Q,I\n-.25,1.5\n2,-1234.5\n3,0.125\n",
        "# time re im\n0 1.5 -.25\n1 -1234.5 2\n2 0.125 3\n",
        ",I,Q\n0,1.5,-.25\n1,-1234.5,2\n2,0.125,3\n",
        '"I" "Q"\n"1" 1.5 -.25\n"2" -1234.5 2\n"3" 0.125 3\n',
        "2024-05-01 10:00:00,1.5,-.25\n2024-05-01 10:00:01,-1234.5,2\n2024-05-01 10:00:02,0.125,3\n",
        "PRF;1000\nI;Q;\nV;V;\n1,5;−0,25;\n-1.234,5;2;\n;;\n0,125;3;\n\x1a",
        "1,5\t-0,25\n-1\u00a0234,5\t2\n0,125\t3\n",
        '1.5,-.25\n"-1,234.5",2\n0.125,3\n',
        "1.5\t\t-.25\n-1234.5\t2\n0.125\t\t3\n",
        "I,Q\n1.5,-.25\n-1234.5,2 # spike\n\ufeffI,Q\n0.125,3,checked\n",
        "  0.15D+01 -0.25D+00\n -0.12345D+04 0.2D+01\n  0.125D+00 0.3D+01\n",
        " (1.5e+00-2.5e-01j)\n (-1234.5+2j)\n (0.125+3j)\n",
        "```\n１．５,-.25\n-1234.5,2\n0.125,3\n```\n",
        "iq\n1.5 - 0.25i\n-1234.5+2i\n0.125+3i\n",
    ],
)
def test_layouts(tmp_path, text):
    assert read(tmp_path, text) == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1.5\n2.5\n", "real-valued"),
        ("1,5\n2,05\n-3,125\n", "real-valued"),
        ("".join(f"{n / 1000},{n % 3}\n" for n in range(30)), "counts up.*real-valued"),
        ("magnitude,phase\n1,2\n3,4\n", "'magnitude' and 'phase'"),
        ("1 2 3\n4 5 6\n", "ambiguous.*--columns"),
        ("1,5,2,5\n3,5,4,5\n", "decimal commas"),
        ("1,234;567\n-2,345;12\n", "1,234 is ambiguous.*--decimal"),
        ("1.234;567\n-2.345;12\n", "1.234 is ambiguous"),
        ("I,Q\n1,2\n3,4\n5,oops\n7,8\n", "line 4.*5,oops"),
        ("I,Q\n1,2x\n3,4\n5,6\n", "line 2"),
        ("I,Q\nabout 1,2\n3,4\n5,6\n", "line 2"),
        ("1,2\n3,4\n5,6,7\n", "line 3"),
        ("1,2\n3,4\n5,\n", "line 3"),
        ("1.5;2.5\n1.5;2.5\n3,5;4\n", "line 3"),
        ("1.5 2\n" * 200_000 + "end\n", "line 200001"),
        ("nothing here\n", "no rows of numbers"),
        ("1 2 " * 2000, "one sample on each line"),
    ],
    ids=lambda value: value[:24],
)
def test_what_cannot_be_read_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_options_settle_what_is_ambiguous(tmp_path):
    assert read(tmp_path, "1,234;567\n", decimal="point") == [1234 + 567j]
    assert read(tmp_path, "1,250;567\n", decimal="comma") == [1.25 + 567j]
    assert read(tmp_path, "1 2 3\n4 5 6\n", columns="3,1") == [3 + 1j, 6 + 4j]
    assert read(tmp_path, "hh_i hh_q vv_i vv_q\n1 2 3 4\n", columns="VV_I, vv_q") == [3 + 4j]


def test_a_missing_value_keeps_its_place(tmp_path):
    values = read(tmp_path, "#DIV/0!,1\n1,2\nNaN,3\n4,5\n#N/A,#N/A\n6,7\n")
    assert np.isnan(values).tolist() == [True, False] * 3


def test_a_title_that_holds_a_number_is_reported(tmp_path, caplog):
    assert read(tmp_path, "PRF,1000\n1,2\n3,4\n") == [1 + 2j, 3 + 4j]
    assert "line 1 as a title" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "1.5-0.25i,0+0i\n-1234.5+2i,0+3i\n1e-05+1e+02i,-1-1i\n",
        "1.5-0.25i,0\n-1234.5+2i,3i\n1e-05+1e+02i,-1-1i\n",
        "# by savetxt\n (1.5+-0.25j)  (0+0j)\n (-1234.5+2j)  (0+3j)\n (1e-05+1e+02j)  (-1+-1j)\n",
        ",0,1\n0,(1.5-0.25j),0j\n1,(-1234.5+2j),3j\n2,(1e-05+100j),(-1-1j)\n",
        "0,1\n(1.5-0.25j),0j\n(-1234.5+2j),3j\n(1e-05+100j),(-1-1j)\n",
        '"";"V1";"V2"\n"1";1,5-0,25i;0+0i\n"2";-1234,5+2i;0+3i\n"3";1e-05+1e+02i;-1-1i\n',
        '"V1" "V2"\n"1" 1.5-0.25i 0+0i\n"2" -1234.5+2i 0+3i\n"3" 1e-05+1e+02i -1-1i\n',
        "Run 3\n  1.5 - 0.25i   0 + 0i\n -1234.5 + 2i   0 + 3i\n 1E-5 + 100i  -1 - 1i\n",
        "t\ta\tb\n0,001\t1,5-0,25j\t0+0j\n0,002\t-1234,5+2j\t0+3j\n0,003\t0,00001+100j\t-1-1j\n",
        '"1,5-0,25i","0"\n"-1234,5+2i","3i"\n"0,00001+100i","-1-1i"\n',
        "(1.5,-0.25) (0,0)\n(-1234.5,2) (0,3)\n(1e-5, 100) (-1,-1)\n",
    ],
)
def test_tables_of_complex_numbers(tmp_path, text):
    expected = [1.5 - 0.25j, 0, -1234.5 + 2j, 3j, 1e-5 + 100j, -1 - 1j]
    np.testing.assert_allclose(read(tmp_path, text, "a.cf32", cells=2), expected, rtol=1e-6)


@pytest.mark.parametrize("shape", [(1, 3000), (3, 600)])
def test_long_rows_of_complex_numbers(tmp_path, shape):
    np.savetxt(tmp_path / "a.dat", iq := noise(*shape), delimiter=",")
    with open_recording(tmp_path / "a.dat", pulse_axis=1, sample_type="cf32") as recording:
        np.testing.assert_array_equal(recording.read(), iq.T)


def test_one_column_of_complex_numbers(tmp_path):
    assert read(tmp_path, "0\n(1+2j)\n(3+4j)\n") == [1 + 2j, 3 + 4j]  # pandas' name for the column
    assert read(tmp_path, "0\n1+2i\n3+4i\n") == [0, 1 + 2j, 3 + 4j]
    assert read(tmp_path, "1,5+2,5i\n3,5-4i\n") == [1.5 + 2.5j, 3.5 - 4j]
    assert read(tmp_path, "hh,vv\n1+2i,3+4i\n5+6i,7+8i\n", columns="vv") == [3 + 4j, 7 + 8j]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1+2i,3+4i\n1+2i,3+4i\n5+6i\n", "line 3"),
        ("1+2i,3+4i\n1+2i,3+4i\n5+6i,7+8i,9+1i\n", "line 3"),
        ("1+2i,3+4x\n1+2i,3+4i\n5+6i,7+8i\n", "line 1"),
        ("  1.0e+03 *\n\n 1.2 + 0.3i\n 0.4 - 0.1i\n", "writematrix"),
    ],
)
def test_a_bad_table_of_complex_numbers_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize(("heading", "start"), [("0,1\n", ""), (",0,1\n", "{},"), ("", "{}e-3,")])
def test_the_numbers_that_pandas_gives_to_rows_and_columns_are_not_samples(tmp_path, heading, start):
    samples = noise(20).tolist()
    rows = [f"{start.format(index)}{z.real},{z.imag}\n" for index, z in enumerate(samples)]
    assert read(tmp_path, heading + "".join(rows)) == samples
