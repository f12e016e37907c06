"""The cache of converted meshes never answers for a file that has changed."""

import os
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from mpi4py import MPI

from fsi_forms import InputError, ModelWarning
from meshing import read_domain, read_mesh
from meshing.geometries import tube
from meshing.parallel import converted

WHOLE = tube(1, 6, 0.34, wall_thickness=0.2)


@pytest.fixture
def reads(tmp_path, monkeypatch):
    """Cache every mesh, and count how often a file is really read."""
    counted = []
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(converted, "LEAST_CELLS", 1)
    monkeypatch.setattr(converted, "read_mesh", lambda p: counted.append(p) or read_mesh(p))
    return counted


def test_a_file_is_converted_once_for_each_content(reads, tmp_path):
    path = tmp_path / "tube.msh"
    for count, mesh in enumerate((WHOLE, WHOLE.scaled(2)), 1):
        before = path.stat() if path.exists() else None
        mesh.write(path)
        if before:
            os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        for _ in range(2):
            assert converted.read_converted(path).fingerprint() == read_mesh(path).fingerprint()
        assert len(reads) == count
    (tmp_path / "tube_info.json").write_text("{}")
    converted.read_converted(path)
    assert len(reads) == 3
    path.unlink()
    with pytest.raises(InputError, match=r"no file 'tube\.msh'"):
        converted.read_converted(path)


def test_warnings_are_repeated_and_damage_is_mended(reads, tmp_path):
    path, cells = tmp_path / "tube.msh", WHOLE.cells.copy()
    cells[0] = cells[0, [1, 0, 2, 3]]
    replace(WHOLE, cells=cells).write(path)
    for count in (1, 1, 2):
        if count == 2:
            (stored,) = tmp_path.glob("cache/*/meshes/*/points.npy")
            stored.write_bytes(stored.read_bytes()[:-8] + bytes(8))
        with pytest.warns(ModelWarning, match="inverted|inside out"):
            assert converted.read_converted(path).points[:, 2].max() == 6
        assert len(reads) == count


def test_a_cache_that_cannot_be_written_is_done_without(reads, tmp_path):
    (tmp_path / "cache").write_text("a file")
    WHOLE.write(tmp_path / "tube.msh")
    assert len(converted.read_converted(tmp_path / "tube.msh").cells) == len(WHOLE.cells)


def test_ranks_read_their_own_blocks_or_are_sent_them(mpirun, tmp_path):
    WHOLE.write(tmp_path / "tube.msh")
    mpirun(
        3,
        "-m",
        "tests.meshing.test_converted",
        tmp_path,
        timeout=120,
        cwd=Path(__file__).parents[2],
    )


def on_every_rank(folder):
    from meshing import distribution
    from tests.meshing.test_distribution import check_against_the_whole

    comm, whole = MPI.COMM_WORLD, read_mesh(folder / "tube.msh")
    os.environ["XDG_CACHE_HOME"], converted.LEAST_CELLS = str(folder / "cache"), 1
    opened, seen = distribution.opened, []
    distribution.opened = lambda entry: seen.append(entry) or opened(entry)
    for shared in (True, False):
        if comm.rank and not shared:
            distribution.fingerprint = lambda _: None
        seen.clear()
        domain = read_domain(folder / "tube.msh")
        check_against_the_whole(whole, domain)
        assert comm.allreduce(len(domain.columns["solid"])) == 6 * 3 * 2 * 18
        assert bool(seen) == (shared or comm.rank == 0)


if __name__ == "__main__":
    on_every_rank(Path(sys.argv[1]))
