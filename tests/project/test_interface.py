"""What users may rely on. Later releases add to these lists and never take from them."""

import ast
import dataclasses
import graphlib
import inspect
import json
import re

import pytest
from checks import ROOT, cli, domain, python

import stekfem
from stekfem._api import Options
from stekfem._control.settings import Settings

pytestmark = pytest.mark.serial

SOURCES = list((ROOT / "stekfem").rglob("*.py"))
SIGNATURES = {
    "Steklov": "mesh * reaction diffusion weight dirichlet neumann facet_tags cell_tags",
    "Scattering": "mesh * wavenumber refraction dirichlet neumann facet_tags cell_tags",
    "Plate": "mesh * clamped simply_supported free pins poisson rigidity stress buckling young thickness density "
    "facet_tags cell_tags",
    "Sloshing": "mesh * fill axisymmetric azimuthal gravity density",
    "Eigenproblem": "a b * dirichlet indicators facet_tags",
    "MorleySpace": "mesh * clamped simply_supported facet_tags",
    "Result.plot": "self path * modes ax cut",
    "Result.plot_mesh": "self path * ax",
    "Result.plot_convergence": "self path * ax",
    "Result.plot_spectrum": "self path * ax",
    "Result.save": "self folder",
    **{
        f"domains.{name}": "size * comm"
        for name in "square l_shape big_l_shape slit disc cube l_prism fichera ball".split()
    },
    "domains.ellipse": "a b size * comm",
    "domains.annulus": "inner outer size * comm",
    "domains.curve": "boundary * holes size comm",
    "domains.outline": "boundary * holes regions size comm",
    "domains.line": "start end * name",
    "domains.arc": "start end * centre through name",
    "domains.circle": "centre radius * name",
    "domains.spline": "points * name",
    "domains.parametric": "function start end * name",
    "domains.polygon": "vertices * holes size comm",
    "domains.read": "path size * glue scale comm",
}
OPTIONS = """count index tol target method element degree estimator flux_order theta uniform levels
    max_dofs freeze_after drift smoother grading_bound grading_exponent bounds refiner""".split()
OTHER_FLAGS = """help size glue scale output json reaction diffusion weight dirichlet neumann wavenumber refraction
    clamped simply_supported free poisson buckling young thickness density rigidity stress pin
    fill axisymmetric azimuthal gravity""".split()
STEP = """dofs cells eigenvalues errors estimator seconds phases iterations imbalance bounds""".split()
LAYERS = """__main__ _cli _api _sweeps _result _output _derivatives _morley domains _domains _loop
    _strategies _control _hp _bounds _methods _estimates _problems _statements _spaces _meshes _geometry
    _readers _algebra _dolfinx_internals _collective _team _flags _registry _stack _errors""".split()


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def test_names():
    assert public(stekfem) == set(
        """Eigenproblem InputError MorleySpace Plate Result Scattering Sloshing Steklov Step adapt domains
    solve sweep""".split()
    )
    assert public(stekfem.domains) == {
        name.removeprefix("domains.") for name in SIGNATURES if name.startswith("domains.")
    }
    assert public(stekfem.Steklov(domain("square"))) == set()
    assert public(stekfem.MorleySpace(domain("square"))) == {
        "function_space",
        "assemble_matrix",
        "assemble_vector",
        "function",
    }


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments(name):
    thing = stekfem
    for part in name.split("."):
        thing = getattr(thing, part)
    parameters = inspect.signature(thing).parameters.values()
    positional, named = ([p.name for p in parameters if (p.kind == p.KEYWORD_ONLY) == only] for only in (False, True))
    assert positional + ["*"] * bool(named) + named == SIGNATURES[name].split()


def test_options_and_flags():
    assert set(Options.__annotations__) == set(Settings().as_options()) == set(OPTIONS)
    assert set(re.findall(r"--([a-z][a-z-]+[a-z])", cli("solve --help").stdout)) == {
        f.replace("_", "-") for f in OPTIONS + OTHER_FLAGS
    }


def test_result_and_json():
    result = stekfem.solve(stekfem.Steklov(domain("square")), count=1, bounds=True, tol=1e-3)
    assert public(result) == set(
        """eigenvalues errors multiplicities bounds frequencies eigenfunctions adjoints indicators
    mesh dofs converged stopped seconds history settings derivative to_json save plot plot_mesh
    plot_convergence plot_spectrum""".split()
    )
    record = json.loads(result.to_json())
    keys = """format equation eigenvalues errors multiplicities bounds converged stopped dofs seconds history
        settings versions geometry"""
    assert list(record) == keys.split() and record["format"] == 1
    assert list(record["history"][0]) == [field.name for field in dataclasses.fields(stekfem.Step)] == STEP


def test_importing_is_silent_and_changes_nothing():
    script = """if True:
        import logging, os, signal, sys
        state = lambda: (dict(os.environ), signal.getsignal(signal.SIGINT), logging.root.handlers[:], sys.excepthook)
        from mpi4py import MPI
        import dolfinx
        before = state()
        from stekfem import *
        solve(Steklov(domains.square()), tol=1e-3)
        assert state() == before"""
    run = python("-c", script)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")


def imported_modules():
    """What each module imports of the package, inside functions and for type checkers too."""
    paths = {".".join(p.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): p for p in SOURCES}
    return {
        module: {
            f"{node.module}.{name.name}" if f"{node.module}.{name.name}" in paths else node.module
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.ImportFrom) and node.module.startswith("stekfem")
            for name in node.names
        }
        for module, path in paths.items()
    }


def test_imports_point_one_way():
    graph = imported_modules()
    graphlib.TopologicalSorter(graph).prepare()
    for module in set(graph) - {"stekfem"}:
        for other in graph[module]:
            assert LAYERS.index(other.split(".")[1]) >= LAYERS.index(module.split(".")[1]), f"{module} imports {other}"


def test_private_names_of_dolfinx_stand_in_one_file():
    users = [path.name for path in SOURCES if re.search(r"_cpp_object|\bcpp\b", path.read_text())]
    assert users == ["_dolfinx_internals.py"]
