"""Files of haloes that invite a wrong answer: each gives the right one, a flag or a refusal."""

import json
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from awkward_files import (
    CGS,
    MV,
    RV,
    H,
    ahf_run,
    arrays,
    binary_snapshot,
    draw,
    mass,
    snapshot,
    text,
)
from helpers import assert_close, ignoring_warnings, optional

import dekelprof as dp

X, EACH = draw(100_000)
R = np.geomspace(1, 300, 40)
UNITS = "--unit position=kpc --unit mass=1e10Msun"


def assert_is_the_halo(row, flags="", concentration=10, total=MV):
    assert (row["status"], row["flags"]) == ("ok", flags)
    assert_close([row["concentration"], row["mass"].value], [concentration, total], 0.05)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("split_010.0.hdf5", {}),
        ("split_010.1.hdf5", {}),
        ("split_010", {}),
        ("disc_type2.hdf5", {"flags": "unclear_types"}),
        ("disc_type2.hdf5 --dark-types 1", {}),
        ("zoom_type5.hdf5 --dark-types 1,5", {"flags": "contaminated"}),
        ("isolated_omega.hdf5", {}),
        ("merger.h5", {"concentration": 7}),
        ("ends_inside.h5 --fit-mass", {"flags": "ends_inside"}),
        ("total_m200.txt", {"total": 0.85 * MV}),
        ("cutout_no_ids.hdf5", {}),
        ("gizmo.hdf5", {}),
        ("short.txt --fit-mass", {}),
        ("shell_masses.txt --column shell_mass=mass", {}),
    ],
)
def test_one_halo(awkward, table_of, arguments, expected):
    assert_is_the_halo(*table_of(f"fit {arguments} --model nfw"), **expected)


@pytest.mark.parametrize("command", ["fit", "catalog"])
@pytest.mark.parametrize(
    ("arguments", "flag"),
    [
        ("zoom_type5.hdf5", "unclear_types"),
        ("ends_inside.h5", "ends_inside"),
        ("unresolved.hdf5", "starts_outside"),
        ("total_m200.txt --virial-mass 1e12Msun", "mass_mismatch"),
        ("total_m200.txt --virial-radius 290kpc --virial-mass 1e11Msun", "mass_mismatch"),
        ("total_m200.txt --radial-range 0.1 1", "starts_outside"),
    ],
)
def test_flags(awkward, table_of, command, arguments, flag):
    assert all(flag in flags for flags in table_of(f"{command} {arguments} --model nfw")["flags"])


@pytest.mark.parametrize("command", ["fit", "catalog"])
@pytest.mark.parametrize(
    "arguments",
    [
        "transposed.hdf5",
        "transposed.hdf5 --column virial_radius=Halo_data/R200c",
        "with_centres.hdf5",
    ],
)
def test_stacks(awkward, table_of, command, arguments):
    assert_close(
        table_of(f"{command} {arguments} --model nfw")["concentration"].value, [5, 10, 15], 1e-4
    )


def test_a_stack_with_edges_centres_and_a_finders_masses(table_of):
    dark = 0.85 * np.array([mass(R, c) for c in (5, 10)])
    stack = {
        "r_bins": (np.append(0, R), "kpc"),
        "M_dm": (dark, "Msun"),
        "Centres/pos": (np.ones((2, 3)), "kpc"),
    }
    arrays("stack.h5", stack | {"SO/R200c": ([RV] * 2, "kpc"), "SO/M200c": ([MV] * 2, "Msun")})
    for command in ("fit", "catalog"):
        for row, c in zip(table_of(f"{command} stack.h5 --model nfw"), (5, 10), strict=True):
            assert_is_the_halo(row, concentration=c, total=0.85 * MV)


def test_a_finders_mass_in_a_table_of_properties(table_of):
    text("a.txt", "r[kpc] M[Msun]", [f"{r} {0.85 * mass(r)}" for r in R])
    for listed, flags in ((1e12, ""), (8e12, "mass_mismatch")):
        text("listed.txt", "name R200[kpc] M200[Msun]", [f"a {RV} {listed}"])
        (row,) = table_of("fit a.txt --properties listed.txt --model nfw")
        assert_is_the_halo(row, flags, total=0.85 * MV)


@pytest.mark.parametrize("layout", [{}, {"labelled": True, "order": ">", "real": "f8"}])
def test_gadgets_binary_formats_in_pieces(table_of, refused, layout):
    gas = X[:500], np.full(500, 1e3)
    for i, part in enumerate(np.array_split(X, 3)):
        types = {0: gas, 1: (part, np.full(len(part), EACH) if layout else EACH)}
        binary_snapshot(f"snap_007.{i}", types, [1500, len(X), 0, 0, 0, 0], 3, **layout)
    for name in ("snap_007", "snap_007.2"):
        assert_is_the_halo(*table_of(f"fit {name} --model nfw {UNITS}"))
    assert_is_the_halo(*table_of("fit snap_007 --model nfw"), "assumed_units")
    text("parameters-usedvalues", "ComovingIntegrationOn 0", [f"{k} {v}" for k, v in CGS.items()])
    assert_is_the_halo(*table_of("fit snap_007 --model nfw"))
    assert "is an input" in refused("fit snap_007.0 --plot snap_007.1")
    Path("snap_007.1").write_bytes(Path("snap_007.1").read_bytes()[:9000])
    assert "cut off" in refused("fit snap_007.0")
    Path("snap_007.1").unlink()
    assert "snap_007.1 is missing" in refused("fit snap_007.0")


def test_isolated_and_cosmological_binary_runs():
    units = {"position": "ckpc/h", "mass": "1e10 Msun/h"}
    run = {"matter": 0.3, "vacuum": 0.7, "box": 9000}
    binary_snapshot("isolated", {1: (X * H, EACH * H)}, time=2.5, **run)
    assert_close(dp.read_profile("isolated", units=units).virial_radius, RV * u.kpc, 0.002)
    binary_snapshot(
        "early", {1: ((X * 2 * 0.7) % 9000, EACH * 0.7)}, time=0.5, redshift=1, h=0.7, **run
    )
    profile = dp.read_profile("early", units=units, virial_radius=RV * u.kpc)
    assert (profile.reading["redshift"], profile.reading["h"]) == ("1 (file)", "0.7 (file)")
    assert_close(profile.virial_mass, MV * u.Msun, 0.01)


def test_pieces_of_different_snapshots(awkward, refused):
    Path("split_010.1.hdf5").unlink()
    assert "split_010.1.hdf5 is missing" in refused("fit split_010.0.hdf5")
    snapshot("split_010.1.hdf5", {1: (X[:99], EACH)}, [0, 100_000, 0, 0, 0, 0], 2)
    assert "header counts 100000" in refused("fit split_010.0.hdf5")


def test_what_each_type_is(table_of, refused):
    bulge = X[:5000] / 100, 1e7
    snapshot("bulge.hdf5", {1: (X, EACH), 3: bulge})
    assert_is_the_halo(*table_of("fit bulge.hdf5 --model nfw"), "unclear_types")
    snapshot("holes.hdf5", {1: (X, EACH), 5: bulge})
    with optional("h5py").File("holes.hdf5", "r+") as file:
        file["PartType5/BH_Mass"] = np.ones(5000)
        file["PartType3/TracerID"] = np.arange(9)
    assert_is_the_halo(*table_of("fit holes.hdf5 --model nfw"))
    snapshot("other.hdf5", {2: (X, EACH)})
    assert "100000 of type 2; pass --dark-types" in refused("fit other.hdf5")
    assert_is_the_halo(*table_of("fit other.hdf5 --model nfw --dark-types 2"))


def test_a_default_is_not_reported_as_the_files(awkward, table_of):
    def reading(command):
        return json.loads(table_of(f"{command} --model nfw").meta["reading"])

    assert reading("fit gizmo.hdf5")["Omega_m"] == "0.25 (file)"
    changed = reading("catalog gizmo.hdf5 --hubble 0.7")
    assert (changed["h"], changed["Omega_m"]) == ("0.7 (option)", "0.25 (file)")
    assert reading("fit isolated_omega.hdf5")["h"] == "0.671 (default)"
    snapshot("bare.hdf5", {1: (X, EACH)}, Time=0.5, Redshift=1.0, Omega0=None, OmegaLambda=None)
    bare = reading("fit bare.hdf5")
    assert (bare["redshift"], bare["Omega_m"]) == ("1 (file)", "0.3175 (default)")


def test_tipsy_parameters_with_no_units(awkward, refused):
    optional("pynbody")
    line = refused("fit tipsy.00100")
    assert "tipsy.param is there" in line
    assert all(f"--unit {role}=UNIT" in line for role in ("position", "mass"))


def test_a_dense_satellite_inside_a_cored_host():
    host = dp.DekelZhao.from_inner_slope(MV * u.Msun, 0.2, 4)
    x, each = draw(100_000, enclosed=lambda r: host.enclosed_mass(r * u.kpc).value)
    y, _ = draw(round(1e11 / each), 40, lambda r: mass(r, 20, 1e11, 40), seed=3)
    profile = dp.HaloProfile.from_particles(
        np.r_[x, y + np.array([70, 0, 0])] * u.kpc, each * u.Msun
    )
    assert np.linalg.norm(profile.center.value) < 1.5


def test_the_centre_is_where_the_particles_are():
    for center in ([30, 40, 45], [49.99, 0.01, 25], [-20, 24, 0.5]):
        positions = X / 1e3 + center
        positions = positions % 50 if min(center) > 0 else positions
        profile = dp.HaloProfile.from_particles(
            positions * u.Mpc, EACH * u.Msun, box_size=50 * u.Mpc
        )
        assert_close(profile.center, center * u.Mpc, 0, 0.5 * u.kpc)


def test_a_cube_and_a_table_that_end_inside(table_of):
    x, each = draw(1_000_000)
    np.save("cube.npy", x[np.abs(x).max(axis=1) < 70])
    options = f"--unit position=kpc --particle-mass {each}Msun --model nfw --fit-mass"
    assert_is_the_halo(*table_of(f"fit cube.npy {options}"), "ends_inside")
    text("inner.txt", "r[kpc] M[Msun]", [f"{r} {mass(r)}" for r in R[:28]])
    assert_is_the_halo(*table_of("fit inner.txt --model nfw"), "ends_inside")


def test_shell_masses(awkward, refused, table_of):
    assert "--column shell_mass=NAME" in refused("fit shell_masses.txt")
    edges = np.geomspace(0.05, 300, 90)
    arrays("shells.h5", {"redges": (edges, "kpc"), "shell_mass": (np.diff(mass(edges)), "Msun")})
    assert_is_the_halo(*table_of("fit shells.h5 --model nfw"))


def test_two_haloes_with_no_names(refused):
    rows = [(r, mass(r, c), tag) for tag, c in enumerate((5, 15)) for r in R]
    text("two.txt", "r[kpc] M[Msun]", [f"{r} {m}" for r, m, _ in rows])
    assert dp.fit_profile(dp.read_profile("two.txt")).flags == ("several_objects",)
    radius, enclosed, _ = np.transpose(rows)
    table = dp.fit_catalog(radius * u.kpc, enclosed[None] * u.Msun, RV * u.kpc)
    assert "several_objects" in table["flags"][0]
    text("two.txt", "r[kpc] M[Msun] run", [f"{r} {m} {tag}" for r, m, tag in rows])
    assert "pass --column name='run'" in refused("fit two.txt")


@pytest.mark.parametrize("command", ["fit", "catalog"])
@pytest.mark.parametrize(
    ("name", "layout"),
    [
        ("run", {}),
        ("run", {"columns": "Mvir(4) Rvir(12)"}),
        ("run.0001", {"pieces": 3}),
        ("run.0000", {"pieces": 7}),
    ],
)
def test_ahf_subhaloes_headers_and_pieces(table_of, command, name, layout):
    ahf_run("run", **layout)
    table = table_of(f"{command} {name}.z0.000.AHF_profiles --model nfw")
    assert list(table["flags"]) == ["", "", "", "subhalo", "subhalo"]
    assert_close(table["concentration"].value, 6 * np.array([1, 1, 1, 0.45, 0.8]), 1e-3)


def test_ahf_in_blocks_and_without_its_list(table_of, refused, monkeypatch):
    ahf_run("run", pieces=3)
    whole = table_of("catalog run.0000.z0.000.AHF_profiles")
    monkeypatch.setattr("dekelprof.io.simulated.ahf_text.BLOCK", 500)
    for path in Path().glob("*AHF_halos"):
        path.unlink()
    table = table_of("catalog run.0000.z0.000.AHF_profiles")
    assert_close(table["s1"].value, whole["s1"].value, 1e-6)
    assert list(table["flags"]) == ["", "", "", "subhalo", "subhalo"]
    Path("run.0001.z0.000.AHF_profiles").unlink()
    assert "0001.z0.000.AHF_profiles is missing" in refused("fit run.0002.z0.000.AHF_profiles")


def test_ahf_in_a_large_box(awkward, table_of):
    table = table_of("catalog gigaparsec.z0.000.AHF_profiles --model nfw")
    assert list(table["name"]) == [str(128000000000001 + i) for i in range(3)]
    assert_close(table["concentration"].value, [6] * 3, 1e-3)


def test_few_particles_are_counted_or_estimated():
    rng, r = np.random.default_rng(0), np.geomspace(0.01, 1, 71) * RV
    for count, flags in ((3000, ("few_particles",)), (300_000, ())):
        noisy = rng.poisson(np.diff(mass(r), prepend=0) / MV * count).cumsum() * MV / count
        for each in (None, MV / count * u.Msun):
            with ignoring_warnings():
                profile = dp.HaloProfile(r * u.kpc, noisy * u.Msun, RV * u.kpc, particle_mass=each)
            assert dp.fit_profile(profile).flags == flags


def test_a_model_that_cannot_fit():
    core = dp.DekelZhao.from_inner_slope(MV * u.Msun, -0.5, 3)
    profile = dp.HaloProfile(R * u.kpc, core.enclosed_mass(R * u.kpc))
    assert list(dp.compare_models(profile, ["b2", "nfw"])["flags"]) == ["", "poor_fit"]


def test_the_real_gadget4_snapshot(data):
    profile = dp.read_profile(data / "gadget4_box" / "snapdir_000")
    assert_close([profile.virial_radius.value, profile.virial_mass.value], [147.6, 1.121e12], 0.01)
