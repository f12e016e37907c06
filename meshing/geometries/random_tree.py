"""Random arterial trees with stenoses, aneurysms, branches that nearly touch and slanted cuts."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from meshing.geometries.swept_spheres import Chain
from meshing.triangles.surface import Array, normalised

_TRUNK_RADIUS, _LEAST_RADIUS = 3.0, 1.7
_STEPS = 8


@dataclass(frozen=True)
class RandomTree:
    """A tree whose trunk has a radius of 3.

    Attributes:
        ends: the chains whose last points are the tree's ends. The first is the trunk.
        others: the chains between forks, and the aneurysms.
        voxel: a third of the smallest radius at an end, or less if a throat needs that.
        features: words for what the tree has, such as "stenosis".
    """

    ends: list[Chain]
    others: list[Chain]
    voxel: float
    features: set[str]


def random_tree(seed: int, rounded_ends: bool) -> RandomTree:
    """Return the tree of a ``seed``, with some ends as half spheres if ``rounded_ends`` is set."""
    random = np.random.default_rng(seed)
    while True:
        builder = _TreeBuilder(random, rounded_ends)
        tree = builder.grow()
        if not builder.collides(1.8 * tree.voxel):
            return tree


class _TreeBuilder:
    """The builder of one random tree. ``joined`` holds the pairs of chains that may overlap."""

    def __init__(self, random: np.random.Generator, rounded_ends: bool) -> None:
        self.random, self.rounded_ends = random, rounded_ends
        self.chains: list[Chain] = []
        self.joined: set[tuple[int, int]] = set()
        self.features: set[str] = set()

    def grow(self) -> RandomTree:
        random = self.random
        upstream = normalised(random.normal(size=3))
        self.chains.append(self._branch(np.zeros(3), upstream, _TRUNK_RADIUS))
        leaves = self._fork(0, np.zeros(3), -upstream, _TRUNK_RADIUS)
        for _ in range(random.integers(3)):
            widest = max(leaves, key=lambda leaf: self.chains[leaf].radii[-1])
            points, radius = self.chains[widest].points, self.chains[widest].radii[-1]
            if radius > 1.25 * _LEAST_RADIUS:
                leaves.remove(widest)
                leaves += self._fork(
                    widest, points[-1], normalised(points[-1] - points[-2]), radius
                )
        leaves = [0, *leaves]
        self._add_disease()
        for leaf in leaves:
            self.chains[leaf] = replace(self.chains[leaf], cut=self._cut(self.chains[leaf]))
        ends = [self.chains[leaf] for leaf in leaves]
        throat = min(chain.radii.min() for chain in self.chains)
        voxel = min(min(end.radii[-1] for end in ends) / 3, throat / 2)
        others = [chain for chain in self.chains if chain not in ends]
        return RandomTree(ends, others, voxel, self.features)

    def _across(self, direction: Array) -> Array:
        return normalised(np.cross(direction, self.random.normal(size=3)))

    def _branch(self, start: Array, direction: Array, radius: float) -> Chain:
        """Return a branch 5 to 8 radii long that bends by up to 45°, but not near its end."""
        turns = np.minimum(np.arange(_STEPS), 5)[:, None] / 5 * self.random.uniform(0, np.pi / 4)
        steps = np.cos(turns) * direction + np.sin(turns) * self._across(direction)
        steps *= radius * self.random.uniform(5, 8) / _STEPS
        points = start + np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])
        return Chain(points, np.full(len(points), radius))

    def _fork(self, parent: int, start: Array, direction: Array, radius: float) -> list[int]:
        """Add two daughters that obey Murray's law, unless one would be too thin."""
        share = self.random.uniform(0.15, 0.5)
        radii = np.maximum(radius * np.cbrt([1 - share, share]), _LEAST_RADIUS)
        side = self._across(direction)
        if self.random.random() < 0.25:
            self.features.add("near-touching")
            offsets = np.array([1, -1]) * (radii + self.random.uniform(0.55, 0.8))
            along = np.linspace(0, 8 * radius, _STEPS + 1)[:, None]
            daughters = [
                Chain(
                    start + along * direction + np.minimum(along / (2 * radius), 1) * offset * side,
                    np.full(_STEPS + 1, own),
                )
                for offset, own in zip(offsets, radii, strict=True)
            ]
        else:
            angles = np.radians([self.random.uniform(10, 45), -self.random.uniform(35, 90)])
            daughters = [
                self._branch(start, np.cos(angle) * direction + np.sin(angle) * side, own)
                for angle, own in zip(angles, radii, strict=True)
            ]
        first = len(self.chains)
        self.chains += daughters
        self.joined |= set(combinations((parent, first, first + 1), 2))
        return [first, first + 1]

    def _add_disease(self) -> None:
        random = self.random
        first, second, third = random.permutation(len(self.chains))[:3].tolist()
        if random.random() < 0.5:
            self.features.add("stenosis")
            self.chains[first].radii[4] *= random.uniform(0.35, 0.7)
        if random.random() < 0.25:
            self.features.add("fusiform aneurysm")
            self.chains[second].radii[3:6] *= 1 + random.uniform(0.3, 0.7) * np.array([0.7, 1, 0.7])
        if random.random() < 0.5:
            self.features.add("saccular aneurysm")
            chain, station = self.chains[third], random.integers(3, 6)
            outward = self._across(chain.points[station + 1] - chain.points[station - 1])
            radius = chain.radii[station] * random.uniform(0.7, 1.6)
            heights = chain.radii[station] + radius * random.uniform(0.1, 0.7)
            heights += np.array([0, radius * random.uniform(0.01, 0.5)])
            self.joined.add((third, len(self.chains)))
            self.chains.append(
                Chain(chain.points[station] + heights[:, None] * outward, np.full(2, radius))
            )

    def _cut(self, chain: Chain) -> Array | None:
        axis, kind = normalised(chain.points[-1] - chain.points[-2]), self.random.random()
        if kind < 0.3:
            self.features.add("slanted cut")
            slant = np.radians(self.random.uniform(20, 55))
            return np.cos(slant) * axis + np.sin(slant) * self._across(axis)
        return None if kind > 0.6 and self.rounded_ends else axis

    def collides(self, gap: float) -> bool:
        """Return whether two chains come nearer than ``gap``, other than where they are joined."""
        for first, second in combinations(range(len(self.chains)), 2):
            one, other = self.chains[first], self.chains[second]
            points, radii = _probes(other)
            near = one.distances(points) - radii < gap
            if (first, second) not in self.joined:
                if near.any():
                    return True
            # Joined chains must separate within the first half of their length, and stay apart.
            elif len(other.radii) > 2 and (
                near[len(near) // 2 :].any() or (np.diff(near * 1) > 0).any()
            ):
                return True
        return False


def _probes(chain: Chain) -> tuple[Array, Array]:
    """Return closely spaced spheres of a chain before it is cut."""
    points, radii = chain.uncut
    stations = np.linspace(0, len(radii) - 1, 4 * len(radii))
    values = [np.interp(stations, np.arange(len(radii)), column) for column in (*points.T, radii)]
    return np.column_stack(values[:3]), values[3]
