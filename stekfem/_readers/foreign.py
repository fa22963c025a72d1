"""Files that are not read, named for what they are."""

import re
from pathlib import Path

from stekfem._errors import InputError
from stekfem._readers.source import decode

CONVERT = "Export or convert the mesh to Gmsh's .msh, or to .vtu or .inp"
_CAD = "Export the part as STEP"
_PICTURE = "Draw the outline and save it as DXF or SVG, or list its vertices"
_SCRIPT = re.compile(
    rb"(?m)(?:^|;)[ \t]*(?:(?:Point|Line|Circle|Rectangle|Disk|Box|Sphere|(?:Plane|Physical) \w+) ?\([^)\n]*\) *="
    rb'|SetFactory ?\(|(?:Merge|Include|(?:NonBlocking)?System(?:Call)?) *\(?(?:"|Str|Sprintf)|Mesh\.\w+ *=)'
)
_BY_CONTENT = {
    rb"\APK\x03\x04": "a spreadsheet or a ZIP archive. Save the sheet as CSV, or unpack the archive",
    rb"\A\x1f\x8b": "packed with gzip. Unpack it",
    rb"\A(BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd)": "an archive. Unpack it",
    rb"\A\$NOD": "in Gmsh's format 1. Export it in format 4.1 or 2.2",
    rb"\A%PDF-": f"a PDF document. {_PICTURE}",
    rb"\A(\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*)": f"a picture. {_PICTURE}",
    rb"\AAC10\d\d\0": "an AutoCAD DWG drawing. Save it as DXF",
    rb"\A\xd0\xcf\x11\xe0": "an Office or CAD document (such as Excel, SolidWorks or Inventor). Export CSV or STEP",
    rb"\A\*\*ABCDEFGHIJKLMNOPQRSTUVWXYZ": f"a Parasolid model. {_CAD}",
    rb"\AV5_CFV2": f"a CATIA model. {_CAD}",
    rb"\AglTF": "a glTF scene. Export the surface as STL",
    rb"\A\x93NUMPY": "a NumPy array. Save the vertices with numpy.savetxt",
    rb"\AMATLAB \d\.\d MAT": "a MATLAB data file. Save the vertices with writematrix",
    rb"\ACDF\x05": "in the netCDF variant with 64-bit data. Convert it (nccopy -k nc4)",
    rb"\Aversion https://git-lfs": "a Git LFS pointer and not the file itself. Fetch that (git lfs pull)",
    rb"(?i)\A<(!DOCTYPE )?html": "a web page, perhaps from a download that failed. Fetch the file itself",
    rb"<dolfin[\s>]": f"a DOLFIN XML mesh. {CONVERT}",
    rb"\A-1\s*\n\s*(15|151|164|781|2411|2420)\s*\n": f"an I-DEAS universal file. {CONVERT}",
    rb"(?m)^NDIME\s*=": f"an SU2 mesh. {CONVERT}",
    rb"(?im)^(NBLOCK|/PREP7)": f"an ANSYS Mechanical (APDL) file. {CONVERT}",
    rb"(?im)^\*(KEYWORD|ELEMENT_(SOLID|SHELL))": f"an LS-DYNA keyword file. {CONVERT}",
    rb"\*\* GAMBIT NEUTRAL": f"a GAMBIT neutral file. {CONVERT}",
    rb"(?m)^FoamFile\s*\{": "an OpenFOAM file. Convert the mesh with foamToVTK",
    rb"(?m)^\d+ \w+ # (class|type)\s": "a COMSOL mesh. Export it as Nastran (.bdf)",
    rb"(?im)\A#!TDV|^\s*ZONE\b.*(ZONETYPE *= *FE|F *= *FE)": f"a Tecplot file. {CONVERT}",
    rb"\AMFEM ": f"an MFEM mesh. {CONVERT}",
}
_BY_ENDING = {
    ".cgns": f"a CGNS mesh. {CONVERT}",
    **dict.fromkeys([".sat", ".sab"], f"an ACIS model. {_CAD}"),
    **dict.fromkeys([".sldprt", ".sldasm", ".prt", ".ipt", ".3dm", ".f3d", ".fcstd", ".x_b"], f"a CAD model. {_CAD}"),
    **dict.fromkeys([".odb", ".cae", ".op2", ".rst", ".mph"], f"another solver's database. {CONVERT}"),
    **dict.fromkeys([".3mf", ".blend", ".fbx", ".gltf", ".dae"], "a 3D scene. Export the surface as STL"),
    ".shp": "a shapefile. Export the polygon as GeoJSON",
}


def refuse_foreign(head: bytes) -> None:
    """Refuse a file whose first bytes show it to be of a kind that is not read."""
    for mark, kind in _BY_CONTENT.items():
        if re.search(mark, head):
            raise InputError(f"it is {kind}.")
    if script := _SCRIPT.search(head):
        raise InputError(
            f"it is a Gmsh script ({decode(script[0]).strip('; \t')!r}), and scripts are never run. "
            "If you trust it, mesh it with Gmsh (gmsh -2 or -3) and give the .msh file."
        )


def kind_by_ending(path: Path) -> str | None:
    """What a file that could not be read is likely to be, with the remedy."""
    return _BY_ENDING.get(path.suffix.lower())
