"""Writing VTK's XML files, with compressed binary data.

VTK's own writers would compress the unchanging mesh again for every frame, do not raise on a full
disk, and add half a second and much memory to every rank.
"""

import itertools
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from fsi_forms import InputError
from fsi_forms.files import write_atomically

_TYPES = {"f8": "Float64", "f4": "Float32", "i8": "Int64", "i4": "Int32", "u1": "UInt8"}
_APPENDED = b'<AppendedData encoding="raw">\n'


@dataclass(frozen=True)
class DataArray:
    """An encoded array: the ``attributes`` of its XML element, and its binary ``block``."""

    attributes: str
    block: bytes


#: The arrays of each part of a piece (``PointData``, ``Points``, ``Cells``...), by name.
Parts = Mapping[str, Mapping[str, DataArray]]
#: A piece's counts as attributes, and the name, the attributes and the size of each part's arrays.
type Outline = tuple[str, dict[str, list[tuple[str, str, int]]]]
#: What follows the content of a file's last piece.
ENDING = b"\n</AppendedData></VTKFile>\n"


def encode(values: NDArray) -> DataArray:
    """Encode ``values``. Floats shrink little, so they are compressed only if most are zero."""
    code = values.dtype.str[1:]
    raw = np.ascontiguousarray(values, dtype="<" + code).tobytes()
    shrinks = values.dtype.kind != "f" or np.count_nonzero(values) < values.size / 2
    packed = zlib.compress(raw, level=int(shrinks)) if raw else b""
    sizes = [1, len(raw), 0, len(packed)] if raw else [0, 0, 0]
    components = values.shape[1] if values.ndim == 2 else 1
    attributes = f'type="{_TYPES[code]}" NumberOfComponents="{components}"'
    return DataArray(attributes, np.array(sizes, "<u8").tobytes() + packed)


def in_3d(vectors: NDArray) -> NDArray:
    """Return plane ``vectors`` with a third component, which VTK needs, and others as they are."""
    return np.pad(vectors, ((0, 0), (0, 1))) if vectors.shape[1:] == (2,) else vectors


def cell_arrays(nodes: NDArray[np.integer]) -> dict[str, DataArray]:
    """Return the connectivity and the offsets of cells that have a row of ``nodes`` each."""
    offsets = np.arange(1, len(nodes) + 1, dtype=np.int32) * nodes.shape[1]
    return {"connectivity": encode(nodes.astype(np.int32).ravel()), "offsets": encode(offsets)}


def write_piece(path: Path, kind: str, counts: Mapping[str, int], parts: Parts) -> None:
    """Write the arrays in ``parts`` to ``path``.

    ``kind`` is "UnstructuredGrid" or "PolyData", and ``counts`` has the numbers of points and cells
    under VTK's names for them.
    """
    write_atomically(path, heading(kind, [outline(counts, parts)]), content(parts), ENDING)


def write_surface(
    path: Path, points: NDArray, facets: NDArray[np.integer], arrays: Mapping[str, NDArray]
) -> None:
    """Write the lines or polygons ``facets`` to a .vtp file, with ``arrays`` at the ``points``."""
    kind = "Lines" if facets.shape[1] == 2 else "Polys"
    parts = {
        "PointData": {name: encode(in_3d(values)) for name, values in arrays.items()},
        "Points": {"points": encode(points)},
        kind: cell_arrays(facets),
    }
    write_piece(path, "PolyData", {"Points": len(points), kind: len(facets)}, parts)


def outline(counts: Mapping[str, int], parts: Parts) -> Outline:
    """Return what the `heading` needs to know of a piece with these ``counts`` and ``parts``."""
    arrays = {
        part: [(name, array.attributes, len(array.block)) for name, array in named.items()]
        for part, named in parts.items()
    }
    return " ".join(f'NumberOf{name}="{count}"' for name, count in counts.items()), arrays


def heading(kind: str, pieces: Iterable[Outline]) -> bytes:
    """Return the start of a file of this ``kind``. The `content` of its ``pieces`` follows it."""
    lines = [_opening(kind), f"<{kind}>"]
    offset = 0
    for sizes, parts in pieces:
        lines.append(f"<Piece {sizes}>")
        for part, arrays in parts.items():
            lines.append(f"<{part}>")
            for name, attributes, size in arrays:
                where = f'format="appended" offset="{offset}"'
                lines.append(f'<DataArray Name="{name}" {attributes} {where}/>')
                offset += size
            lines.append(f"</{part}>")
        lines.append("</Piece>")
    return "\n".join([*lines, f"</{kind}>\n"]).encode() + _APPENDED + b"_"


def content(parts: Parts) -> bytes:
    """Return the binary data of a piece with these ``parts``."""
    return b"".join(array.block for arrays in parts.values() for array in arrays.values())


def read_point_array(path: Path, name: str) -> NDArray:
    """Return the point array ``name`` of all pieces in a file that this module has written.

    VTK's reader would unpack the mesh and every other array as well.
    """
    try:
        with path.open("rb") as file:
            head = b"".join(itertools.takewhile(lambda line: line != _APPENDED, file))
            start = len(head) + len(_APPENDED) + len("_")
            found = ElementTree.fromstring(head + b"</VTKFile>").iterfind(".//PointData/DataArray")
            arrays = [entry.attrib for entry in found if entry.attrib["Name"] == name]
            return np.concatenate([_read_block(file, start, entry) for entry in arrays])
    except (OSError, ValueError, ElementTree.ParseError, zlib.error):
        raise InputError(f"{path} is missing or truncated, or has no {name!r}.") from None


def _read_block(file: IO[bytes], start: int, attributes: Mapping[str, str]) -> NDArray:
    """Undo `encode`, for the array with these ``attributes`` in data that begin at ``start``."""
    file.seek(start + int(attributes["offset"]))
    blocks, _, _ = np.frombuffer(file.read(3 * 8), "<u8")
    sizes = np.frombuffer(file.read(8 * int(blocks)), "<u8")
    raw = b"".join(zlib.decompress(file.read(int(size))) for size in sizes)
    code = next(code for code, kind in _TYPES.items() if kind == attributes["type"])
    values = np.frombuffer(raw, "<" + code)
    width = int(attributes["NumberOfComponents"])
    return values.reshape(-1, width) if width > 1 else values


def write_parallel_grid(path: Path, parts: Parts, pieces: Iterable[str]) -> None:
    """Write the .pvtu file at ``path``, which lists ``pieces`` with the arrays of ``parts``."""
    lines = [_opening("PUnstructuredGrid"), '<PUnstructuredGrid GhostLevel="0">']
    for part in ("PointData", "CellData", "Points"):
        lines.append(f"<P{part}>")
        lines += [f'<PDataArray Name="{n}" {a.attributes}/>' for n, a in parts[part].items()]
        lines.append(f"</P{part}>")
    lines += [f'<Piece Source="{piece}"/>' for piece in pieces]
    write_atomically(path, "\n".join([*lines, "</PUnstructuredGrid></VTKFile>\n"]))


def write_collection(path: Path, frames: Mapping[str, float]) -> None:
    """Write the .pvd file at ``path``. ``frames`` has the time of each frame by its file name."""
    lines = [_opening("Collection"), "<Collection>"]
    lines += [f'<DataSet timestep="{t:.15g}" part="0" file="{f}"/>' for f, t in frames.items()]
    write_atomically(path, "\n".join([*lines, "</Collection></VTKFile>\n"]))


def read_collection(path: Path) -> dict[str, float]:
    """Return the time of each frame in the .pvd file at ``path``, by its relative file name."""
    try:
        entries = ElementTree.parse(path).iter("DataSet")
    except FileNotFoundError:
        return {}
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    return {entry.attrib["file"]: float(entry.attrib["timestep"]) for entry in entries}


def _opening(kind: str) -> str:
    return (
        f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="2.2" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor">'
    )
