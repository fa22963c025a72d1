"""`stekfem inspect`, and warnings on the command line."""

import json

import numpy as np
import pytest
from checks import cli
from matplotlib import colormaps, image

from stekfem.__main__ import main

pytestmark = pytest.mark.serial


@pytest.fixture
def halves(tmp_path):
    """The unit square in two halves that share no node, with its left side tagged."""
    points = [(x + shift, y) for shift in (0, 0.5) for x, y in ((0, 0), (0.5, 0), (0.5, 1), (0, 1))]
    nodes = "".join(f"{k} {x} {y} 0\n" for k, (x, y) in enumerate(points, 1))
    elements = "1 1 2 1 1 1 4\n2 2 2 2 1 1 2 3\n3 2 2 2 1 1 3 4\n4 2 2 3 2 5 6 7\n5 2 2 3 2 5 7 8\n"
    path = tmp_path / "halves.msh"
    path.write_text(
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n1 1 "_$\\wall$"\n$EndPhysicalNames\n'
        f"$Nodes\n8\n{nodes}$EndNodes\n$Elements\n5\n{elements}$EndElements\n"
    )
    return path


def test_the_flags_that_shape_the_domain(halves, capsys):
    assert main(["inspect", str(halves), "--json"]) == 0
    out, err = capsys.readouterr()
    apart = json.loads(out)
    assert (apart["pieces"], apart["boundary_measure"]) == (2, 6) and "--glue" in apart["warnings"][0]
    assert err == f"stekfem: warning: {apart['warnings'][0]}\n"
    assert main(["inspect", str(halves), "--json", "--glue", "--scale", "2"]) == 0
    assert json.loads(capsys.readouterr().out) == {
        "dimension": 2,
        "cells": 4,
        "pieces": 1,
        "measure": 4,
        "boundary_measure": 8,
        "parts": {"_$\\wall$": 2, "1": 2},
        "regions": {"2": 2, "3": 2},
        "unit": None,
        "scale": 2,
        "warnings": [],
    }


def test_the_unit_of_a_drawing(tmp_path, capsys):
    (path := tmp_path / "plate.svg").write_text(
        '<svg xmlns="http://www.w3.org/2000/svg" width="40mm" height="30mm" viewBox="0 0 40 30">'
        '<rect x="0" y="0" width="40" height="30"/></svg>'
    )
    assert main(["inspect", str(path)]) == 0
    assert "area 1200 mm², boundary 140 mm" in capsys.readouterr().out


def test_the_picture_has_the_colours_of_the_parts(halves, tmp_path):
    assert main(["inspect", str(halves), "--output", str(tmp_path / "parts.png")]) == 0
    pixels = image.imread(tmp_path / "parts.png")[..., :3]
    in_colour = np.abs(pixels - colormaps["tab10"].colors[1]).max(axis=2) < 0.01
    assert in_colour[:, : pixels.shape[1] // 2].any(axis=1).mean() > 0.5
    assert main(["inspect", "cube", "--output", str(tmp_path / "cube.png")]) == 0
    assert image.imread(tmp_path / "cube.png")[..., :3].std(axis=2).mean() > 0.02
    assert main(["inspect", str(halves), "--output", str(halves)]) == 2
    assert main(["inspect", "square", "--output", str(tmp_path / "missing" / "parts.png")]) == 2


@pytest.mark.slow
def test_a_warning_is_printed_once_on_two_ranks(halves):
    run = cli("solve steklov", halves, "--count", "1", "--tol", "1e-3", "--json", ranks=2)
    assert run.stderr.count("--glue") == run.stderr.count("stekfem: warning:") == 1 and ".py" not in run.stderr
    assert json.loads(run.stdout)["geometry"]["pieces"] == 2
