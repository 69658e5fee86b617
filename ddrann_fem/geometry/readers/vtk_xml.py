"""VTK's XML formats for unstructured grids and polydata, with any number of pieces."""

from __future__ import annotations

import base64
import lzma
import re
import zlib
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ...core import Array
from .blocks import Block, Contents, Unreadable, Unsupported, declared, welded
from .streams import Stream, parsed
from .vtk_cells import POINTS, POLYGON, POLYLINE, STRIP, Listed, vtk_blocks

POLYDATA = {"Verts": POINTS, "Lines": POLYLINE, "Polys": POLYGON, "Strips": STRIP}
UNPACKERS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
APPENDED = re.compile(rb"(?s)(<AppendedData[^>]*>)\s*_")
NUMERIC = re.compile(r"(Float|Int|UInt)(\d+)")


def read_vtk_xml(content: bytes) -> Contents:
    file = XmlFile(content)
    pieces = [file.piece(piece) for piece in file.root.iter("Piece")]
    if len(pieces) == 1:
        return pieces[0]
    points = np.empty((0, 3))
    blocks: list[Block] = []
    for own, parts in pieces:
        if any(part.cells.max() >= len(own) for part in parts):
            raise Unreadable("its cells use nodes that it does not list")
        blocks += [part._replace(cells=part.cells + len(points)) for part in parts]
        points = np.vstack([points, own])
    return welded(points, blocks)


def _from_base64(text: bytes) -> bytes:
    """A header and its data may be encoded apart, each with its own padding."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))


class XmlFile:
    def __init__(self, content: bytes) -> None:
        self.appended = b""
        if start := APPENDED.search(content):  # raw bytes are no XML
            end = content.rfind(b"</AppendedData>")
            if end < 0:
                raise Unreadable("its appended data has no end")
            self.appended = content[start.end() : end]
            content = content[: start.end(1)] + content[end:]
        self.root = ElementTree.fromstring(content)
        if self.root.get("type") not in ("UnstructuredGrid", "PolyData"):
            raise Unsupported(
                f"holds a {self.root.get('type')}. Apply ParaView's filter Merge Blocks or Append "
                "Datasets, and save the result as one .vtu file."
            )
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.size = "u8" if self.root.get("header_type") == "UInt64" else "u4"
        self.raw = self.root.find("AppendedData[@encoding='raw']") is not None
        self.offsets = [int(own.get("offset", 0)) for own in self.root.iter("DataArray")]

    def piece(self, piece: Element) -> Contents:
        count = declared(int(piece.get("NumberOfPoints", 0)))
        if not count:
            return np.empty((0, 3)), []
        points = self._array(piece.findall("Points/DataArray")[0]).reshape(count, -1)
        points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
        keys = [*POLYDATA, "Cells"]
        parts = [self._listed(piece, key) for key in keys if int(piece.get(f"NumberOf{key}", 0))]
        data = {
            own.get("Name", ""): self._array(own)
            for own in piece.findall("CellData/DataArray")
            if NUMERIC.fullmatch(own.get("type", "")) and own.get("NumberOfComponents", "1") == "1"
        }
        return points, vtk_blocks(points, Listed.joined(parts), data)

    def _listed(self, piece: Element, key: str) -> Listed:
        arrays = {own.get("Name"): own for own in piece.findall(f"{key}/DataArray")}
        ends, nodes = (
            self._array(arrays[name]).astype(int) for name in ("offsets", "connectivity")
        )
        count = declared(int(piece.attrib[f"NumberOf{key}"]))
        if len(ends) != count:
            raise Unreadable(f"it declares {count} cells, and has {len(ends)}")
        if key in POLYDATA:
            return Listed.of_one_type(POLYDATA[key], ends, nodes)
        return Listed(self._array(arrays["types"]).astype(int), ends, nodes)

    def _array(self, element: Element) -> Array:
        text = (element.text or "").encode()
        if element.get("format", "ascii") == "ascii":
            return parsed(text.split())
        if element.get("format") == "appended":
            start = int(element.attrib["offset"])
            text = self.appended[start : min((o for o in self.offsets if o > start), default=None)]
        appended_raw = self.raw and element.get("format") == "appended"
        data = self._unpacked(Stream(text if appended_raw else _from_base64(text), self.order))
        kind, bits = NUMERIC.findall(element.attrib["type"])[0]
        size = int(bits) // 8
        return Stream(data, self.order).take(len(data) // size, f"{kind[0].lower()}{size}")

    def _unpacked(self, stream: Stream) -> bytes:
        """The bytes behind a header, which has their count or the sizes of their packed blocks."""
        compressor = self.root.get("compressor")
        if not compressor:
            return stream.take(stream.one(self.size), "u1").astype(np.uint8).tobytes()
        if compressor not in UNPACKERS:
            raise Unsupported(f"is packed by {compressor}. Save it with ZLib, or uncompressed.")
        count, full, _ = stream.take(3, self.size).tolist()
        declared(count * full // 32)  # the bytes of a node or a cell, at most
        sizes = stream.take(count, self.size)
        ends = stream.position + np.cumsum(sizes)
        packed = (stream.content[end - size : end] for end, size in zip(ends, sizes, strict=True))
        return b"".join(UNPACKERS[compressor]().decompress(block, full) for block in packed)
