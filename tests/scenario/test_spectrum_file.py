"""A spectrum file gives Hz and dB, whatever wrote it, or the message says what is wrong."""

import numpy as np
import pytest

from cluttercast import InputError
from cluttercast.scenario.speckle import NO_POWER_DB
from cluttercast.scenario.spectrum_file import read_spectrum_file

HERTZ, LEVELS = [-1500, 0, 250], [-20, 0, -10]
IN_DB, LINEAR = "-1500,-20\n0,0\n250,-10\n", "-1500,0.01\n0,1\n250,0.1\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.csv").write_bytes(text.encode(encoding))
    return read_spectrum_file(tmp_path / "s.csv")


@pytest.mark.parametrize(
    "text",
    [
        IN_DB,
        *[f"{line}\n{IN_DB}" for line in ("doppler_hz,power_db", "# f psd", "0,1", "3", "Magnitude (dB)")],
        f"March 3, 2024\n{IN_DB}",
        *[f"{line}\n{IN_DB}" for line in ("# PRF 4 kHz, 9.4 GHz", "PRF (kHz): 4", "# wind speed 12 m/s")],
        *[f"{line}\n{IN_DB}" for line in ("prf_khz,4\nf,psd", "# 256 bins", "f (Hz),PSD (dBm/kHz)")],
        *[f"{line}\n{LINEAR}" for line in ("doppler_hz,power_linear", "f [Hz],PSD [V**2/Hz]", "f,S (V²/Hz)")],
        *[f"{line}\n{LINEAR}" for line in ("f,psd\nHz,W/Hz", "# CNR 30 dB\n# linear", "# was dB\nf,lin")],
        *[f"{line}\n-1.5,-20\n0,0\n0.25,-10" for line in ("doppler_khz,power_db", "freqKHz,psd_db_hz")],
        "# Doppler in kHz\nf,PSD (dB/Hz)\n-1.5,-20\n0,0\n0.25,-10",
        "power_db,doppler_hz\n-20,-1500\n0,0\n-10,250",
        ",0,1\n0,-1500.0,-20.0\n1,0.0,0.0\n2,250.0,-10.0",
        '"","f","psd"\n"1",-1500,-20\n"2",0,0\n"3",250,-10',
        "bin,velocity (m/s),Doppler (Hz),power (linear),std (dB)\n5,-24,-1500,.01,1\n6,0,0,1,1\n7,4,250,.1,1",
        "# Doppler (Hz)  phase (rad)  PSD (dB)\n-1500 1 -20\n0 2 0\n250 3 -10",
        '"-1,500.0",-20\n0,0\n250,-10',
        "-1.500,0;-20\n0;0\n250;-10",
        "f,dB,note\n-1500,-20,edge\n0,0,\n250,-10,two looks",
        "Frequenz (Hz);Leistung (dB)\n-1.500;-20,0\n0;0,0\n250;\u221210,0\n;",
    ],
)
def test_layouts_and_units(tmp_path, text):
    np.testing.assert_allclose(read(tmp_path, text), [HERTZ, LEVELS])


def test_two_rows_of_many_numbers_are_two_columns(tmp_path):
    assert read(tmp_path, "-2 -1 1 2\n-9 0 0 -9", "utf-16") == ([-2, -1, 1, 2], [-9, 0, 0, -9])


@pytest.mark.parametrize("word", ["-inf", "-Inf", "-Infinity", "-∞", "-1.#INF00", "#NUM!"])
def test_the_logarithm_of_zero_is_no_power(tmp_path, word):
    assert read(tmp_path, f"-9,{word}\n0,3\n9,{word}")[1] == [NO_POWER_DB, 3, NO_POWER_DB]


@pytest.mark.parametrize(
    ("text", "levels"),
    [
        ("linear\n-9,0\n0,10\n9,0", [NO_POWER_DB, 10, NO_POWER_DB]),
        ("-9,1e-6\n0,1\n9,1e-5", [-60, 0, -50]),
        ("-9,1\n0,1e5\n9,10", [0, 50, 10]),
        ("-9,0\n9,0", [0, 0]),
    ],
)
def test_powers_that_leave_no_doubt(tmp_path, text, levels):
    assert read(tmp_path, text)[1] == pytest.approx(levels)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"doppler_hz,power\n{LINEAR}", "in dB or linear; head"),
        ("-9,-1e-9\n0,1\n9,0.1", "in dB or linear"),
        (f"f,power_linear\n{IN_DB}", "one is -20"),
        (f"f,amplitude (linear)\n{LINEAR}", "square them"),
        *[
            (f"{line}\n{IN_DB}", "2 × velocity")
            for line in ("v (m/s),dB", "Velocity,PSD (dB/Hz)", "speed,dB")
        ],
        (f"# PRF 1000 Hz\ndoppler_m_s,power_db\n{IN_DB}", "2 × velocity"),
        (f"Doppler bin,dB\n{IN_DB}", "bin numbers"),
        (f"w (rad/s),dB\n{IN_DB}", "angular"),
        (f"f (MHz),dB\n{IN_DB}", "neither Hz nor kHz"),
        (f"Normalized frequency,dB\n{IN_DB}", "multiply them by the PRF"),
        ("-0.5,-20\n0,0\n0.25,-10", "multiply normalised"),
        ("f\tdB\n-1,500\t-20\n0\t0", "thousands"),
        *[(f"f,dB\n{row}\n{IN_DB}", "line 2") for row in ("-9,nan", "-9,", "#DIV/0!,-3", "about -9,-3")],
        *[
            (f"f,dB\n{row}\n{IN_DB}", "line 2")
            for row in ("(9),(3)", "9-,3", "-9 Hz,-3 dB", ",1.5", "about 0,3")
        ],
        (f"{IN_DB}300,#N/A", "line 4"),
        ("psd\n-20\n0\n-10", "line 2: expected a frequency and a power"),
        ("f,hh_db,vv_db\n-9,-1,-2\n0,0,0\n9,-1,-2", "3 columns"),
        ("f,dB\n0,0", "two rows"),
    ],
)
def test_nothing_is_guessed(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_reading_stops_at_the_limit_of_rows(tmp_path, monkeypatch):
    monkeypatch.setattr("cluttercast.scenario.table_file.MAX_TABLE_ROWS", 5)
    with pytest.raises(InputError, match="more rows than the limit of 5"):
        read(tmp_path, IN_DB * 3 + "never read")
