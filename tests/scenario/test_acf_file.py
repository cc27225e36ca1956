"""An ACF table gives its lags in seconds, whatever wrote it, or the message says what is wrong."""

import pytest

from cluttercast import InputError, load_scenario
from cluttercast.scenario.acf_file import read_acf_file

ROWS = "0,1\n250,0.5\n1500,0.125\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    return read_acf_file(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("heading", "per_second"),
    [
        *[(line, 1e3) for line in ("lag_ms,acf", "# lag_ms,acf", "% Lag [ms], ACF", "lagMs,rho", "τ/ms,ρ")],
        *[(line, 1e3) for line in ("lag,acf\nms,1", "lag,acf\n(ms),(-)", "# lags in milliseconds\nlag,acf")],
        *[(line, 1e3) for line in ("# units: ms", "Time (msec),Correlation", "# ms acf", "# lag ms acf")],
        *[(line, 1e6) for line in ("# lag_us,acf", "Lag (µs),ACF", "Lag (μs),ACF")],
        *[(line, 1) for line in ("# time step 10 ms", "# lag steps of 250 s", "# frame time in ms was 10")],
        ("# elapsed time [ms],acf", 1e3),
        ("lag (min),acf", 1 / 60),
        *[(line, 1) for line in ("lags,acf", "# smoothed over 10 ms", "# dwell time (ms): 10\nlag,acf")],
        *[(line, 1) for line in ("# was lag_ms\nlag_s,acf", "# sent to us by Jo", "# 4096 pulses", "3")],
    ],
)
def test_the_unit_of_the_lags(tmp_path, heading, per_second):
    assert read(tmp_path, f"{heading}\n{ROWS}") == ([0, 250 / per_second, 1500 / per_second], [1, 0.5, 0.125])


def test_a_micro_sign_in_a_legacy_code_page(tmp_path):
    assert read(tmp_path, f"Lag (µs),ACF\n{ROWS}", "cp1252")[0][1] == 250e-6


@pytest.mark.parametrize(
    "text",
    [
        ",lag_s,acf\n0,0.0,1.0\n1,250.0,0.5\n2,1500.0,0.125\n",
        ",0,1\n0,0.0,1.0\n1,250.0,0.5\n2,1500.0,0.125\n",
        "0,1\n0.0,1.0\n250.0,0.5\n1500.0,0.125\n",
        '"","lag_s","acf"\n"1",0,1\n"2",250,0.5\n"3",1500,0.125\n',
        '"";"lag_s";"acf"\n"1";0;1\n"2";250;0,5\n"3";1500;0,125\n',
        '"lag" "acf"\n"1" 0 1\n"2" 250 0.5\n"3" 1500 0.125\n',
        "acf,lower,upper,lag (s)\n1,1,1,0\n0.5,0.4,0.6,250\n0.125,0,0.2,1500\n",
        "lag,acf,note\n0,1,checked\n250,0.5,\n1500,0.125,two looks\n",
        "0;1\n250;0,5\n1.500;0,125\n",
        "0;1\n250;0,5\n1 500;0,125\n",
        '"0","1"\n"250","0.5"\n"1,500","0.125"\n',
        "0,250,1500\n1,0.5,0.125\n",
        ",acf\n0.0,1.0\n250.0,0.5\n1500.0,0.125\n",
    ],
)
def test_layouts(tmp_path, text):
    assert read(tmp_path, text) == ([0, 250, 1500], [1, 0.5, 0.125])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("acf\n1\n0.5\n0.125\n", "one column"),
        (",acf\n0,1\n1,0.5\n2,0.125\n", "one column"),
        (",0\n0,1\n1,0.5\n2,0.125\n", "one column"),
        ('"","x"\n"1",1\n"2",0.5\n"3",0.125\n', "one column"),
        ("0,1,1\n0.5,0.5,0.4\n1,0.1,0.2\n", "3 columns"),
        (f"# lag (samples), acf\n{ROWS}", "in samples"),
        (f"x ms or so,acf\n{ROWS}", "in ms"),
    ],
)
def test_lags_are_never_made_up(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize("name", [r"C:\data\acf.csv", r"runs\table.csv"])
def test_a_windows_path_in_double_quotes_gets_its_cure(tmp_path, name):
    (tmp_path / "a.toml").write_text(f'[texture.acf]\nmodel = "table"\nfile = "{name}"\n')
    with pytest.raises(InputError, match="Windows path"):
        load_scenario(tmp_path / "a.toml")
