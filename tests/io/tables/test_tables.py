"""Every spelling of a table gives the numbers of the clean one, or says why not."""

import gzip
import re
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from astropy.table import QTable, Table
from helpers import GRID, assert_close, make, optional, table_text, write

import dekelprof as dp
from dekelprof.io.tables.text import SIZE_LIMIT

TRUTH = make("b2")
R = np.geomspace(0.5, 400, 40) * u.kpc
M = TRUTH.enclosed_mass(R)
CLEAN = table_text("r [kpc],M_enc [Msun]", R, M, separator=",")
HEADER, *ROWS = CLEAN.splitlines()
SPACED = CLEAN.replace(",", "  ")


def assert_is_the_halo(profile, rtol=1e-9):
    assert_close(profile.radius, R, rtol)
    assert_close(profile.enclosed_mass, M, rtol)


SPELLINGS = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": SPACED,
    "commented header": "# " + SPACED,
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN).replace(".", ","),
    "title": "Halo 7 of run 3, at z = 0\n\n" + CLEAN,
    "title and spaces": "Mass profile\n" + SPACED,
    "title with a number": "Halo 7\n" + SPACED,
    "footer": CLEAN + "\nEnd of table\n",
    "blank rows": CLEAN.replace("\n", "\n\n,\n", 9),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "fortran": CLEAN.replace("e+", "D+").replace("e-", "d-"),
    "unicode minus": CLEAN.replace("e-", "e\u2212"),
    "any order": "\n".join([HEADER, *ROWS[1::2], *ROWS[-2::-2]]),
    "empty cells elsewhere": "\n".join(
        [f"{HEADER},n", *(f"{r},{'7' * (i % 2)}" for i, r in enumerate(ROWS))]
    ),
    "legend": "# 1: radius (kpc)\n# 2: enclosed mass (Msun)\n" + table_text("", R, M),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(spelling):
    assert_is_the_halo(dp.read_profile(write("halo.txt", SPELLINGS[spelling])))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
def test_encodings(encoding):
    for text in (CLEAN, f"# Macci\u00f2\n{CLEAN}"):
        assert_is_the_halo(dp.read_profile(write("halo.csv", text, encoding)))


def test_gzip():
    Path("halo.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    assert_is_the_halo(dp.read_profile("halo.csv.gz"))


@pytest.mark.parametrize("row", ["500,", "#DIV/0!,1e9", "n/a,1e9"])
@pytest.mark.parametrize("place", [0, 40])
def test_an_empty_cell_costs_its_row(row, place):
    text = "\n".join([HEADER, *ROWS[:place], row, *ROWS[place:]])
    with pytest.warns(dp.DekelProfWarning, match="dropped 1 of 41"):
        assert_is_the_halo(dp.read_profile(write("halo.csv", text)))


@pytest.mark.parametrize(
    ("header", "radius", "values"),
    [
        ("RAD(Kpc) MASS(Msol)", R, M),
        ("r_pc m_enc_msun", R.to(u.pc), M),
        ("Radius M(<r)\nMpc 1e10Msun", R.to(u.Mpc), M / 1e10),
        ("log10(r/kpc) log_M[Msun]", np.log10(R.value), np.log10(M.value)),
        ("r[kpc/h] M[Msun/h]", R * 0.671, M * 0.671),
        ("r[kpc] rho_mean[g/cm^3]", R, TRUTH.mean_density(R).to(u.g / u.cm**3)),
        ("r[kpc] mean_density[h^2Msun/kpc^3]", R, TRUTH.mean_density(R) / 0.671**2),
        ("r[kpc] Vc[km/s]", R, TRUTH.circular_velocity(R)),
    ],
)
def test_headings(header, radius, values):
    assert_is_the_halo(dp.read_profile(write("halo.dat", table_text(header, radius, values))))


@pytest.mark.parametrize(("unit", "comoving"), [("ckpc/h", False), ("kpc/h", True)])
def test_comoving_lengths(unit, comoving):
    path = write("halo.dat", table_text(f"r[{unit}] M[Msun/h]", R * 0.7 * 3, M * 0.7))
    options = {"redshift": 2, "cosmology": FlatLambdaCDM(70, 0.3), "comoving": comoving}
    assert_is_the_halo(dp.read_profile(path, **options))


def test_options_override_the_file():
    path = write("halo.dat", table_text("r[pc] M[kg] dark", R, 2 * M, M))
    units = {"radius": u.kpc, "enclosed_mass": "Msun"}
    assert_is_the_halo(dp.read_profile(path, columns={"enclosed_mass": 3}, units=units))


@pytest.mark.parametrize("format", ["ascii.ecsv", "fits", "votable", "hdf5", "ascii.mrt"])
def test_astropys_formats(format):
    extra = (
        {"path": "data", "serialize_meta": True} if format == "hdf5" and optional("h5py") else {}
    )
    Table({"Radius": R.to(u.pc), "M_enc": M}).write("halo", format=format, **extra)
    assert_is_the_halo(dp.read_profile("halo"))


def test_several_haloes_and_their_properties():
    names = ["A"] * 40 + ["B"] * 40
    path = write(
        "all.dat", table_text("halo r_kpc M_Msun", names, np.tile(R, 2), np.append(M / 2, M))
    )
    listed = write("listed.dat", "name Rvir[kpc]\nB 200\nA 100\n")
    assert [p.virial_radius.value for p in dp.read_profiles(path, properties=listed)] == [100, 200]
    assert_is_the_halo(dp.read_profile(path, "B"))
    with pytest.raises(ValueError, match="pass name, as one of 'A', 'B'"):
        dp.read_profile(path)


def test_stacked_profiles():
    haloes = dp.NFW([[1e11], [1e12]] * u.Msun, 10)
    r = GRID * haloes.virial_radius
    QTable({"r": r, "mass": haloes.enclosed_mass(r)}).write("stack.fits")
    masses = [profile.virial_mass for profile in dp.read_profiles("stack.fits")]
    assert_close(masses, [1e11, 1e12] * u.Msun, 1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("just words\n", "no table"),
        (table_text("r M", R, M), r"'r' has no unit; pass units=\{'radius'"),
        (table_text("", R, M), r"2 columns with no names; pass columns=\{'radius'"),
        (table_text("r[kpc] rho[Msun/kpc3]", R, M), "density of a shell or the mean"),
        (table_text("r[kpc] M[furlong]", R, M), "'furlong' is not understood"),
        (table_text("r[Msun] M[Msun]", R, M), "which is no radius"),
        (table_text("r[kpc] M[Msun] mass[Msun]", R, M, M), "could each be"),
        (CLEAN.replace(ROWS[5], "3.0,1e9x"), "line 7: '1e9x'"),
        (CLEAN.replace(ROWS[0], "0.5,abc"), "line 2: 'abc'"),
        (CLEAN.replace(ROWS[0], "about 0.5,4e8"), r"line 2: 'about 0\.5'"),
        (SPACED + "500\n", "line 42 has 1 cells"),
        ("r[kpc];M[Msun]\n0,5;900\n2,5;1.234\n", r"line 3: '1\.234' .* is ambiguous"),
    ],
    ids=lambda value: value[:24],
)
def test_doubts_are_named(text, message):
    with pytest.raises(ValueError, match=f"halo.txt: .*{message}"):
        dp.read_profile(write("halo.txt", text))


def test_the_size_limit():
    with write("huge.csv", CLEAN * 5).open("ab") as file:
        file.truncate(SIZE_LIMIT + 1)
    with pytest.raises(ValueError, match="over the limit for text tables, 50 MB"):
        dp.read_profile("huge.csv")


def test_a_damaged_first_row_with_a_name_is_no_title():
    path = write("named.csv", "halo,r [kpc],M [Msun]\nA,about 2,1e9\nA,20,3e10\nA,100,2e11\n")
    with pytest.raises(ValueError, match="line 2: 'about 2'"):
        dp.read_profile(path)
