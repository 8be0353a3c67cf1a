import gc

import astropy.units as u
import numpy as np
import pytest
from astropy.constants import G
from astropy.cosmology import FlatLambdaCDM
from astropy.table import QTable
from helpers import MASS, assert_close, ignoring_warnings, make, optional, positions_of, write

import dekelprof as dp
from dekelprof.cli import main

H, A = 0.7, 0.5
TRUTH = make("b2", redshift=1, cosmology=FlatLambdaCDM(100 * H, 0.3))
POSITIONS, EACH = positions_of(TRUTH, 100_000)


def assert_fits_the_truth(*arguments):
    assert main(["fit", *arguments, "--model", "b2", "-o", "fit.ecsv"]) == 0
    model = dp.read_model("fit.ecsv")
    assert_close(model.virial_radius, TRUTH.virial_radius, 1e-3)
    assert_close(model.mass.quantity, MASS, 2e-3)
    assert_close([model.s1, model.c_max], [TRUTH.s1, TRUTH.c_max], 0.01)


KPC = {"UnitLength_in_cm": 3.085678e21, "UnitMass_in_g": 1.989e43, "UnitVelocity_in_cm_per_s": 1e5}


def write_gadget(units_in=None, shares=(0, 1), length=1):
    """A cosmological box, with the halo across two of its faces."""
    shares, box = np.pad(shares, (0, 4)), 5000 / length
    counts = len(POSITIONS) * (shares > 0)
    header = {"NumPart_ThisFile": counts, "NumPart_Total": counts, "NumFilesPerSnapshot": 1}
    header |= {"MassTable": shares * EACH.value * H / 1e10, "Time": A, "Redshift": 1.0}
    background = {"BoxSize": box, "HubbleParam": H, "Omega0": 0.3, "OmegaLambda": 0.7}
    with optional("h5py").File("snap.hdf5", "w") as file:
        file.create_group("Header").attrs.update(header | background)
        if units_in:
            file.require_group(units_in).attrs.update(KPC | background)
        for kind in np.flatnonzero(shares):
            comoving = (POSITIONS.value * H / A + [10, 2500, 4990]) / length
            file[f"PartType{kind}/Coordinates"] = (comoving % box).astype(np.float32)
            file[f"PartType{kind}/ParticleIDs"] = np.arange(len(POSITIONS))


@pytest.mark.parametrize("units_in", ["Header", "Parameters"])
def test_a_cosmological_gadget_file(units_in):
    write_gadget(units_in)
    assert_fits_the_truth("snap.hdf5")


def test_a_snapshot_is_closed_after_reading():
    write_gadget("Header")
    gc.disable()
    try:
        dp.read_profile("snap.hdf5")
        with optional("h5py").File("snap.hdf5", "r+") as file:
            assert file.mode == "r+"
    finally:
        gc.enable()


def test_a_gadget_file_with_no_units(capsys):
    write_gadget(length=1000)
    assert_fits_the_truth("snap.hdf5")
    assert "warning: the snapshot states no units" in capsys.readouterr().err
    write_gadget()
    assert_fits_the_truth("snap.hdf5", "--unit", "position=ckpc/h", "--unit", "mass=1e10Msun/h")
    assert "warning" not in capsys.readouterr().err


def write_tipsy():
    pynbody = optional("pynbody")
    with ignoring_warnings(Warning):
        snapshot = pynbody.new(dm=len(POSITIONS))
        snapshot["pos"] = POSITIONS.value / A / 20_000 + 0.1
        snapshot["mass"] = EACH.value / 3e14
        snapshot["eps"] = snapshot["phi"] = np.zeros(len(POSITIONS))
        snapshot.properties.update(a=A, time=A)
        snapshot.write(fmt=pynbody.snapshot.tipsy.TipsySnap, filename="run.00100")


def test_a_tipsy_file_with_its_parameters():
    write_tipsy()
    hubble = (100 * H * u.km / u.s / u.Mpc) * np.sqrt((20 * u.Mpc) ** 3 / (G * 3e14 * u.Msun))
    lines = ["dKpcUnit = 20000", "dMsolUnit = 3e14", "bComove = 1", "bPeriodic = 1", "dPeriod = 1"]
    lines += ["dOmega0 = 0.3", "dLambda = 0.7", f"dHubble0 = {hubble.to_value(u.one)}"]
    write("run.param", "\n".join([*lines, "achOutName = run", ""]))
    assert_fits_the_truth("run.00100")


def test_a_tipsy_file_alone_has_no_units():
    write_tipsy()
    with pytest.raises(ValueError, match="does not state the unit of position"):
        dp.read_profile("run.00100")


BACKGROUND = ["--redshift", "1", "--hubble", "0.7", "--omega-matter", "0.3"]


def test_plain_arrays():
    np.save("halo.npy", POSITIONS.to_value(u.Mpc))
    options = ["--unit", "position=Mpc", "--particle-mass", f"{EACH.value}Msun", *BACKGROUND]
    assert_fits_the_truth("halo.npy", *options)
    with optional("h5py").File("halo.h5", "w") as file:
        file["Coordinates"] = POSITIONS.to_value(u.Mpc).astype(np.float32)
    assert_fits_the_truth("halo.h5", *options)
    with pytest.raises(ValueError, match="pass particle_mass"):
        dp.read_profile("halo.h5", units={"position": "Mpc"})


def test_a_table_of_particles():
    columns = dict(zip("xyz", POSITIONS.T, strict=True))
    QTable(columns | {"mass": np.full(len(POSITIONS), 1) * EACH}).write("halo.fits")
    assert_fits_the_truth("halo.fits", *BACKGROUND)


def test_baryons_count_towards_the_radius_alone():
    write_gadget("Header", shares=(0.2, 0.8))
    profile = dp.read_profile("snap.hdf5")
    assert_close(profile.virial_radius, TRUTH.virial_radius, 1e-3)
    assert_close(profile.virial_mass, 0.8 * MASS, 2e-3)


def test_a_swift_file():
    """It has comoving Mpc with no h, and says so on each array."""
    count, box = len(POSITIONS), 8.0
    with optional("h5py").File("swift.hdf5", "w") as file:
        counts = [0, count, 0, 0, 0, 0, 0]
        groups = {
            "Header": {"NumPart_ThisFile": counts, "NumPart_Total": counts, "BoxSize": [box] * 3}
            | {"NumFilesPerSnapshot": [1], "Dimension": [3], "Time": [0.006], "Virtual": [0]},
            "Cosmology": {"Scale-factor": [A], "h": [H], "Omega_m": [0.3], "Omega_lambda": [0.7]}
            | {"Omega_b": [0.05], "Omega_cdm": [0.25], "Omega_nu_0": [0], "Cosmological run": [1]},
            "InternalCodeUnits": {
                "Unit length in cgs (U_L)": [3.08567758e24],
                "Unit mass in cgs (U_M)": [1.98841e43],
            }
            | {"Unit time in cgs (U_t)": [3.08567758e19], "Unit temperature in cgs (U_T)": [1.0]},
            "Policy": {"cosmological integration": [1]},
            "Parameters": {},
        }
        for name, attributes in groups.items():
            file.create_group(name).attrs.update(attributes)
        file["PartType1/Coordinates"] = (POSITIONS.to_value(u.Mpc) / A + [0.01, 3, 7.99]) % box
        file["PartType1/Coordinates"].attrs.update({"U_L exponent": [1], "a-scale exponent": [1]})
        file["PartType1/Masses"] = np.full(count, EACH.value / 1e10)
        file["PartType1/Masses"].attrs["U_M exponent"] = [1]
        file["PartType1/ParticleIDs"] = np.arange(count)
    assert_fits_the_truth("swift.hdf5")
