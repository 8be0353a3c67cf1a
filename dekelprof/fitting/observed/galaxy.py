"""A halo and baryons as a model of a rotation curve, and its posterior density."""

from dataclasses import fields
from typing import Any

import astropy.units as u
import numpy as np

from ..._typing import Array, Real
from ...data import RotationCurve
from ...units import MASS, G
from ...virial import Virial
from ..solver.descent import differences
from ..space import PAIR, Space
from ..uncertainty import physical
from .priors import Priors, dutton_c_max

REFERENCE_MASS = 1e11
#: What results call each nuisance parameter.
NUISANCE_NAMES = {
    "disk": "disk_mass_to_light",
    "bulge": "bulge_mass_to_light",
    "distance": "distance",
    "inclination": "inclination",
}


def signed_root(square: Real) -> Real:
    """The speed whose V |V| is given."""
    return np.copysign(np.sqrt(np.abs(square)), square)


class Galaxy:
    """The terms of -2 ln(posterior), as residuals at points of shape (n, coordinates).

    The coordinates are the halo's, then `nuisance`: the logarithms of the mass-to-light
    ratios, the distance over the assumed one, and the inclination in radians.
    """

    def __init__(
        self,
        curve: RotationCurve,
        error: Array,
        space: Space,
        priors: Priors,
        virial: Virial,
        geometry: list[str],
    ) -> None:
        self.curve, self.space, self.priors, self.virial = curve, space, priors, virial
        #: Below and above each point.
        self.error = np.broadcast_to(error, (2, len(curve)))
        self.normals = {
            field.name: priors._normal(field.name)
            for field in fields(priors)
            if isinstance(getattr(priors, field.name), tuple | list)
        }
        self.assumed = {"disk": 0.0, "bulge": 0.0, "distance": 1.0, "inclination": np.pi / 2}
        limits: dict[str, Array] = {}
        for name in ("disk", "bulge"):
            self.assumed[name], width = self.normals.get(name, (np.log(0.5), np.inf))
            if name in curve._columns and width > 0:
                limits[name] = np.log([1e-3, 1e2])
        if curve.inclination is not None:
            self.assumed["inclination"] = curve.inclination.to_value("rad")
        for name in geometry:
            value, spread = curve._geometry[name], curve._geometry[f"{name}_error"]
            if value is None or spread is None:
                raise ValueError(f"fit_{name} needs a curve with a {name} and a {name}_error")
            self.normals[name] = (self.assumed[name], self.assumed[name] * float(spread / value))
            # Edge-on is no limit: the curve is the same on either side of it.
            limits[name] = np.array([1e-3, 10 if name == "distance" else np.pi - 1e-3])
        self.nuisance = tuple(limits)
        self.box = np.column_stack([space.box, *limits.values()])

        # Each physical prior is paired with the direction in the halo's coordinates that sets it.
        self.directions = {}
        for name, candidates in (("s1", ("alpha", "nu")), ("c_max", ("concentration", *PAIR))):
            direction = np.isin(space.names, candidates)
            if getattr(priors, name) is not None and direction.any():
                self.directions[name] = direction.astype(float)

    def nuisance_values(self, x: Array) -> dict[str, Real]:
        """All four nuisance coordinates, whether they vary or not."""
        return self.assumed | dict(zip(self.nuisance, x.T[len(self.space.names) :], strict=True))

    def halo_profile(self, x: Array, radius: Array) -> tuple[Array, Array]:
        """The halo's mass inside radii in kpc, and ``t``, for each point."""
        values = self.space.values(x[:, None])
        mass = REFERENCE_MASS * values["mass"]
        t = np.log(radius / self.virial.radius(mass))
        return mass * np.exp(self.space.shape(values).log_mean_density(t) + 3 * t), t

    def squares(self, x: Array, radius: Array | None = None) -> dict[str, Array]:
        """Each component's V |V|, as seen at the curve's own distance and inclination."""
        columns = self.curve._columns
        free = {name: np.reshape(v, (-1, 1)) for name, v in self.nuisance_values(x).items()}
        true_radius = free["distance"] * (columns["radius"] if radius is None else radius)
        squares = {"halo": G * self.halo_profile(x, true_radius)[0] / true_radius}
        for name in ("gas", "disk", "bulge"):
            if name in columns:
                speed = columns[name]
                if radius is not None:
                    speed = np.interp(radius, columns["radius"], speed)
                ratio = 1 if name == "gas" else np.exp(free[name])
                squares[name] = ratio * free["distance"] * speed * np.abs(speed)
        tilt = (np.sin(free["inclination"]) / np.sin(self.assumed["inclination"])) ** 2
        return {name: tilt * square for name, square in squares.items()}

    def velocity(self, x: Array, radius: Array | None = None) -> Array:
        """The total speed."""
        return np.asarray(signed_root(sum(self.squares(x, radius).values())))

    def extras(self, x: Array) -> dict[str, Any]:
        """The halo where there are data, and the nuisance parameters, with their units."""
        free = {name: value + np.zeros(len(x)) for name, value in self.nuisance_values(x).items()}
        mass, t = self.halo_profile(
            x, free["distance"][:, None] * self.curve._columns["radius"][[0, -1]]
        )
        slope = self.space.shape(self.space.values(x)).mean_density_slope(t[:, 0])
        extras = {"inner_slope": slope, "outer_mass": mass[:, 1] * MASS}
        for name in ("disk", "bulge"):
            if name in self.curve._columns:
                extras[NUISANCE_NAMES[name]] = np.exp(free[name])
        if self.curve.distance is not None:
            extras["distance"] = free["distance"] * self.curve.distance
        if self.curve.inclination is not None:
            extras["inclination"] = np.degrees(free["inclination"]) * u.deg
        return extras

    def data_residuals(self, x: Array) -> Array:
        """The observed less the model's speed, over the error on the model's side."""
        difference = self.curve._columns["velocity"] - self.velocity(x)
        return np.asarray(difference / np.where(difference > 0, *self.error))

    def prior_residuals(self, x: Array) -> tuple[dict[str, Array], Real]:
        """The priors' residuals, and the log of the Jacobian from coordinates to them."""
        halo = x[:, : len(self.space.names)]
        values, normals = self.space.values(halo), dict(self.normals)
        mass = REFERENCE_MASS * values["mass"]
        found = {name: self.nuisance_values(x)[name] for name in self.nuisance}
        if "mass" in self.space.names:
            found["mass"] = np.log(mass)
        if "gamma_bar" in self.space.names:
            found["gamma_bar"] = values["gamma_bar"]
        if self.space.pair:
            ratio = np.log(values[PAIR[0]] / values[PAIR[1]])
            found["concentration_ratio"] = np.where(ratio >= 0, ratio, np.nan)

        log_jacobian: Real = 0.0
        if "gamma_bar" in found and "gamma_bar" in normals:
            log_jacobian = np.log(self.space.rates(halo)[:, self.space.names.index("gamma_bar")])
        if self.directions:
            derived, gradient = physical(self.space, halo)
            rows = [{"s1": 0, "c_max": 2}[name] for name in self.directions]
            found |= zip(self.directions, derived.T[rows], strict=True)
            matrix = gradient[:, rows] @ np.transpose(list(self.directions.values()))
            log_jacobian = log_jacobian + np.log(np.abs(np.linalg.det(matrix)))
        if self.priors.c_max == "dutton14":
            normals["c_max"] = dutton_c_max(mass, self.virial)
        residuals = {
            n: (v - normals[n][0]) / normals[n][1] for n, v in found.items() if n in normals
        }
        return residuals, log_jacobian

    def residuals(self, x: Array) -> Array:
        """The data's residuals, the priors', and last the Jacobian in the guise of one.

        The Jacobian vanishes as c runs to infinity, which keeps the optimum off that limit.
        """
        priors, log_jacobian = self.prior_residuals(x)
        guise = np.sqrt(np.maximum(10 - 2 * log_jacobian, 1e-6)) + np.zeros(len(x))
        return np.column_stack([self.data_residuals(x), *priors.values(), guise])

    def linearize(self, x: Array, problem: Array) -> Array:
        """See `Linearize`."""
        return differences(self.residuals, x)

    def __call__(self, x: Array) -> Real:
        """The log of the posterior density, up to a constant, at one point or many."""
        points = np.atleast_2d(np.asarray(x, float))
        inside = ((points >= self.box[0]) & (points <= self.box[1])).all(axis=1)
        points = np.where(inside[:, None], points, self.box.mean(axis=0))
        with np.errstate(all="ignore"):
            priors, log_jacobian = self.prior_residuals(points)
            chi2 = (self.data_residuals(points) ** 2).sum(axis=1)
            density = log_jacobian - (chi2 + sum(r**2 for r in priors.values())) / 2
        density = np.where(inside & np.isfinite(density), density, -np.inf)
        return density.reshape(np.shape(x)[:-1])[()]
