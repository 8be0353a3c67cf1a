import astropy.units as u
import numpy as np
import pytest
from helpers import assert_close, make, table_text, write

import dekelprof as dp

HEADER = "# r(1)\tnpart(2)\tM_in_r(3)\tovdens(4)\tM_gas(5)\tM_star(6)"
HALOES = [make("b2", redshift=1), make("nfw", 1e11 * u.Msun, redshift=1)]
Y, H = np.geomspace(0.002, 1, 30), 0.671
NAME = "run.z1.000.AHF_profiles"


def block(model):
    r = Y * model.virial_radius
    dark = model.enclosed_mass(r).value * H
    gas, stars = dark[-1] * 0.1 * Y, dark[-1] * 0.02 * Y**0.3
    signed = np.where(Y < 0.005, -1, 1) * r.value * H * 2
    total = dark + gas + stars
    return table_text("", signed, total // 1e5, total, 200 * total / total[-1] / Y**3, gas, stars)


def halos_file(factor=1):
    radii = [model.virial_radius.value * H * 2 * factor for model in HALOES]
    text = table_text("#ID(1) Rvir(2) nbins(3)", ["17", "42"], radii, ["30", "30"])
    return write(NAME.replace("profiles", "halos"), text)


TEXT = f"{HEADER}\n{block(HALOES[0])}{block(HALOES[1])}"


def test_dark_matter_in_converged_bins():
    for profile, model in zip(dp.read_profiles(write(NAME, TEXT)), HALOES, strict=True):
        assert_close(profile.radius, Y[Y > 0.005] * model.virial_radius, 1e-9)
        assert_close(profile.enclosed_mass, model.enclosed_mass(profile.radius), 1e-8)
        assert_close(profile.virial_mass, model.mass.quantity, 1e-9)


def test_the_halos_file_gives_names_unless_it_is_from_another_run():
    write(NAME, TEXT), halos_file()
    assert [profile.name for profile in dp.read_profiles(NAME)] == ["17", "42"]
    other = halos_file(1.02)
    with pytest.warns(dp.DekelProfWarning, match="not from the run"):
        assert [profile.name for profile in dp.read_profiles(NAME)] == ["0", "1"]
    with pytest.raises(ValueError, match="not from the run"):
        dp.read_profiles(NAME, properties=other)


@pytest.mark.parametrize(
    "text", [TEXT[:-40], "\n".join(TEXT.splitlines()[:-9])], ids=["cell", "row"]
)
def test_a_cut_off_halo_is_left_out(text):
    with pytest.warns(dp.DekelProfWarning, match="left out '1': the file is cut off"):
        assert len(dp.read_profiles(write(NAME, text))) == 1


def test_the_redshift_is_not_guessed():
    with pytest.raises(ValueError, match="pass redshift"):
        dp.read_profiles(write("run.AHF_profiles", TEXT))


def test_real_files(data):
    cosmology = dp.PAPER_COSMOLOGY.clone(H0=70.2)
    with pytest.warns(dp.DekelProfWarning) as caught:
        haloes = dp.read_profiles(
            data / "ahf/snap600Rpep..z0.000.AHF_profiles", cosmology=cosmology
        )
    said = " ".join(str(warning.message) for warning in caught)
    assert "Rvir = 188.14 there, but 192.2" in said
    assert [f"halo {i} seems contaminated" in said for i in range(4)] == [False, True, True, False]
    assert_close(haloes[0].virial_radius, 192.27 / 0.702 * u.kpc, 1e-4)
    assert_close([haloes[0].s1, haloes[3].s1], [1.4, 0.24], 0, 0.05)
    assert dp.fit_profile(haloes[0]).s1 > 1.2 > 0.4 > dp.fit_profile(haloes[3]).s1
    with pytest.warns(dp.DekelProfWarning, match="cut off"):
        assert len(dp.read_profiles(data / "ahf/snap400Rpep..z0.437.AHF_profiles")) == 1
