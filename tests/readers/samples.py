"""Small files as other programs write them. Each holds the rectangle (0, 2) × (0, 1), or a box of height 1 on it."""

import h5py
import meshio
import numpy as np
from scipy.io import netcdf_file

ABAQUS = """*Heading
** Job name: two blocks
*Part, name=Block
*Node
 1, 0., 0., 0.\n 2, 1., 0., 0.\n 3, 1., 1., 0.\n 4, 0., 1.
*Node, nset=Lid
 15, 0., 0., 1.\n 16, 1., 0., 1.
** half way
 17, 1., 1., 1.\n 18, 0., 1., 1.
*Element, type=C3D8R
7, 1, 2, 3, 4,
 15, 16, 17, 18
*Elset, elset=All, generate
 1, 9, 1
*End Part
*Assembly, name=Assembly
*Instance, name=Block-1, part=Block
*End Instance
*Instance, name=Block-2, part=BLOCK
 2., 0., 0.
 2., 0., 0., 2., 0., 1., 90.
*End Instance
*Elset, elset=_Floor_S1, internal, instance=Block-1
 7,
*Elset, elset="Far half"
 Block-2.all
*Surface, type=ELEMENT, name=Floor
_Floor_S1, S1
*End Assembly
*Step
*Node Output
U,
*End Step
"""
NASTRAN = """SOL 103
CEND
BEGIN BULK
$ small, large and free fields
CORD2C         5       0      2.      0.      0.      2.      0.      1.+A
+A            3.      0.      0.
GRID           1              0.      0.      0.
GRID*                  2                           10.-1              0.
*                     0.
grid,3,,2.,0.,0.
GRID,4,5,1.,90.,0.
GRID\t5\t\t1.\t1.\t0.
GRID,6,,0.,.1D+1
CQUAD4         1       4       1       2       5       6     30.      0.
CTRIA3,2,8,2,3,4
CTRIA3,3,8,2,4,5
CBAR,4,3,1,2,0.,0.,1.
ENDDATA
"""
FLUENT = """(0 "two cells and a third")
(2 2)
(10 (0 1 6 0 2))
(12 (0 1 3 0))
(10 (1 1 6 1 2)(
0 0\n1 0\n2 0\n2 1\n1 1\n0 1
))
(12 (a 1 1 1 3))
(12 (b 2 3 1 0)(1 1))
(13 (3 1 2 2 2)(
2 5 1 3\n2 4 3 2
))
(13 (c 3 4 3 2)
(
1 2 1 0\n2 3 2 0
))
(13 (5 5 8 3 0)(
2 3 4 2 0\n2 4 5 3 0\n2 5 6 1 0\n2 6 1 0 1
))
(45 (10 fluid near)())
(39 (12 wall floor)())
"""
NETGEN = """# a mesh
mesh3d
dimension\n2
facedescriptors\n1\n1 0 0 1 1
surfaceelements\n2\n 2 1 0 0 3 1 2 3\n 2 2 0 0 3 1 3 4
volumeelements\n0
edgesegmentsgi3\n3\n 1 2 -1 -1 0 1 0\n 2 3 -1 -1 0 1 1\n 4 1 -1 -1 0 1 2
points\n4\n0 0 0\n2 0 0\n2 1 0\n0 1 0
materials\n2\n1 lower\n2 upper
bcnames\n3\n1\tsea floor\n2\twall\n3\twall
face_transparencies\n1\n2 1.0
endmesh
"""
POLY = """# a hole, a region, and a wall that ends on the floor
12 2 0 0
1 0 0\n2 2 0\n3 2 1\n4 0 1\n5 1 0\n6 1 1
7 0.25 0.25\n8 0.75 0.25\n9 0.75 0.75\n10 0.25 0.75\n11 1.5 0.5\n12 9 9
10 1
1 1 2 5\n2 2 3 0\n3 3 4 0\n4 4 1 0\n5 5 6 6\n6 7 8 7\n7 8 9 7\n8 9 10 7\n9 10 7 7\n10 11 6 0
1
1 0.5 0.5
1
1 1.9 0.1 3 -1
"""
POINTS = np.array([[x, y, z] for z in (0.0, 1) for x, y in [(0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (0, 1)]])
BOXES = np.array([[0, 1, 4, 5, 6, 7, 10, 11], [1, 2, 3, 4, 7, 8, 9, 10]])


def exodus(path, classic=True):
    def names(*words):
        return np.array(words, "S33").view("S1").reshape(-1, 33)

    arrays = {f"coord{axis}": POINTS[:, k] for k, axis in enumerate("xyz")}
    arrays |= {"eb_names": names("near", ""), "ss_names": names("floor"), "ns_names": names("lid")}
    whole = {"connect1": BOXES[:1] + 1, "connect2": BOXES[1:] + 1, "eb_prop1": [10, 20], "ss_prop1": [3]}
    whole |= {"elem_ss1": [1, 2], "side_ss1": [5, 5], "ns_prop1": [4], "node_ns1": [7, 8, 11, 12]}
    arrays |= {name: np.int32(values) for name, values in whole.items()}
    with netcdf_file(path, "w", version=2) if classic else h5py.File(path, "w") as file:
        for name, values in arrays.items():
            if classic:
                for k, length in enumerate(values.shape):
                    file.createDimension(f"{name}{k}", length)
                variable = file.createVariable(name, values.dtype, [f"{name}{k}" for k in range(values.ndim)])
                variable[:], variable.elem_type = values, "HEX8"
            else:
                file.create_dataset(name, data=values).attrs["elem_type"] = np.bytes_("HEX8")


def med(path):
    cells = [("hexahedron", BOXES), ("quad", BOXES[:, :4])]
    mesh = meshio.Mesh(POINTS, cells, {"point_tags": np.repeat([0, 1], 6)}, {"cell_tags": [[-1, -2], [-3, -3]]})
    mesh.cell_tags, mesh.point_tags = {-1: ["near", "all"], -2: ["all"], -3: ["floor"]}, {1: ["lid"]}
    meshio.write(path, mesh, "med")
    with h5py.File(path, "r+") as file:
        file["ENS_MAA/mesh"].attrs["UNI"] = np.bytes_("mm".ljust(16) * 3)


def vtk(path, **form):
    mesh = meshio.Mesh(POINTS, [("hexahedron", BOXES), ("quad", BOXES[:, :4])], cell_data={"tag": [[1, 2], [3, 3]]})
    meshio.vtk.write(path, mesh, **form)


def text(content):
    return lambda path: path.write_text(content)


# The writer, the measure, and the measures of some regions and of some parts.
SAMPLES = {
    "a.inp": (text(ABAQUS), 2, {"All": 2, "Far half": 1}, {"Floor": 1, "Lid": 2}),
    "a.bdf": (text(NASTRAN), 2, {"4": 1, "8": 1}, {"3": 1}),
    "a.msh": (text(FLUENT), 2, {"near": 1, "11": 1}, {"floor": 2, "5": 4}),
    "a.vol": (text(NETGEN), 2, {"lower": 1, "2": 1}, {"sea floor": 2, "wall": 2}),
    "a.poly": (text(POLY), 1.75, {"3": 1}, {"5": 2, "1": 4, "7": 2, "6": 2}),
    "classic.exo": (exodus, 2, {"near": 1, "20": 1}, {"floor": 2, "3": 2, "lid": 1}),
    "hdf.e": (lambda path: exodus(path, classic=False), 2, {"near": 1, "20": 1}, {"floor": 2, "4": 1}),
    "a.med": (med, 2, {"near": 1, "all": 2}, {"floor": 2, "lid": 2}),
    "new.vtk": (vtk, 2, {"1": 1}, {"3": 2}),
    "old.vtk": (lambda path: vtk(path, fmt_version="4.2", binary=False), 2, {"2": 1}, {"3": 2}),
}
