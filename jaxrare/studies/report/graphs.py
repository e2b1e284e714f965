"""Places the vertices of a graph on a page."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import networkx as nx
import numpy as np

# The layout's time grows with the cube of the vertices, and a page shows no more than this anyway.
MOST_VERTICES, MOST_EDGES = 200, 1000
_MOST_LABELS, _LONGEST_LABEL = 45, 22
# In pixels.
WIDTH, _HIGHEST, _SIDE_MARGIN, _MARGIN, _ROOM = 700, 440, 90, 28, 95
_BOW = 22
# Labels are wider than they are high.
_MOST_STRETCH = 1.5


class Vertex(NamedTuple):
    name: str
    marked: bool = False
    square: bool = False


class Edge(NamedTuple):
    """`weight`, from 0 to 1, is how much it stands out."""

    tail: int
    head: int
    directed: bool = False
    weight: float = 0.0
    name: str = ""


class Dot(NamedTuple):
    vertex: Vertex
    x: float
    y: float
    label: str


class Picture(NamedTuple):
    """`lines` holds each edge with its SVG path. `left_out` counts the vertices and the edges that are not drawn."""

    dots: list[Dot]
    lines: list[tuple[Edge, str]]
    radius: float
    height: float
    left_out: tuple[int, int]
    width: float = WIDTH


def picture(vertices: Sequence[Vertex], edges: Sequence[Edge]) -> Picture:
    """Of a large graph, what lies nearest to the weightiest edges and the marked vertices."""
    edges = sorted((each for each in edges if each.tail != each.head), key=lambda each: -each.weight)
    graph = nx.empty_graph(len(vertices))
    graph.add_edges_from(each[:2] for each in edges)
    if len(vertices) > MOST_VERTICES:
        heavy = [end for each in edges[:3] if each.weight for end in each[:2]]
        marked = [at for at, each in enumerate(vertices) if each.marked][:3]
        nearest = (at for layer in nx.bfs_layers(graph, heavy + marked or [0]) for at in sorted(layer))
        graph = graph.subgraph(islice(nearest, MOST_VERTICES))
    places, height = _places(graph)
    is_small = len(graph) <= _MOST_LABELS
    radius = 7.0 if is_small else 3.5
    few_marked = sum(vertices[at].marked for at in graph) <= _MOST_LABELS // 4
    dots = []
    for at, place in places.items():
        own, (x, y) = vertices[at], place.round(1).tolist()
        dots.append(Dot(own, x, y, _label(own.name) if is_small or (own.marked and few_marked) else ""))
    drawn = [each for each in edges if each.tail in graph and each.head in graph][:MOST_EDGES]
    left_out = len(vertices) - len(dots), len(edges) - len(drawn)
    return Picture(dots, _lines(drawn, places, radius + 2)[::-1], radius, height, left_out)


def _places(graph: nx.Graph) -> tuple[dict[int, np.ndarray], float]:
    """Kamada and Kawai's layout, turned so that it takes the least room."""
    names = sorted(graph)
    distances = nx.floyd_warshall_numpy(graph, names)
    # Parts that nothing joins lie a little further apart than any that are joined.
    distances[np.isinf(distances)] = distances[np.isfinite(distances)].max() + 1
    squares = distances**2
    centred = squares - squares.mean(0) - squares.mean(1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    # Classical scaling is the start. The circle parts the vertices that it puts on one spot.
    turns = 2 * np.pi * np.arange(len(names)) / len(names)
    start = 0.1 * np.stack([np.cos(turns), np.sin(turns)], 1) + (vectors * np.sqrt(values.clip(0)))[:, -2:]
    lengths = {name: dict(zip(names, row, strict=True)) for name, row in zip(names, distances, strict=True)}
    found = nx.kamada_kawai_layout(graph, lengths, dict(zip(names, start, strict=True)))
    points = np.array([found[name] for name in names])
    turned = (points @ [1, 1j]) * np.exp(1j * np.radians(np.arange(180)))[:, None]
    widths, heights = np.ptp(turned.real, axis=1), np.ptp(turned.imag, axis=1)
    best = turned[np.argmin(widths + _MOST_STRETCH * heights)]
    points = np.stack([best.real, best.imag], 1)
    points -= (points.min(0) + points.max(0)) / 2
    spans = np.maximum(np.ptp(points, axis=0), 1e-9)
    wanted = np.array([_MOST_STRETCH, 1]) * _ROOM * max(np.sqrt(len(names)), distances.max()) / spans.max()
    scales = np.minimum(np.array([WIDTH - 2 * _SIDE_MARGIN, _HIGHEST]) / spans, wanted)
    scales = np.minimum(scales, scales.min() * np.array([_MOST_STRETCH, 1]))
    height = float(spans[1] * scales[1] + 2 * _MARGIN)
    return dict(zip(names, points * scales + [WIDTH / 2, height / 2], strict=True)), round(height)


def _lines(edges: Sequence[Edge], places: dict[int, np.ndarray], gap: float) -> list[tuple[Edge, str]]:
    """Edges between the same two vertices bow apart."""
    bundles: dict[frozenset[int], list[Edge]] = {}
    for edge in edges:
        bundles.setdefault(frozenset(edge[:2]), []).append(edge)
    lines = []
    for ends, bundle in bundles.items():
        first, second = (places[each] for each in sorted(ends))
        across = _unit(second - first)[::-1] * [1, -1] * min(_BOW, 4 * _BOW / len(bundle))
        for at, edge in enumerate(bundle):
            bend = (first + second) / 2 + across * (at - (len(bundle) - 1) / 2)
            start, end = (places[each] + gap * _unit(bend - places[each]) for each in edge[:2])
            lines.append((edge, "M{:.1f} {:.1f}Q{:.1f} {:.1f} {:.1f} {:.1f}".format(*start, *bend, *end)))
    return lines


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (np.hypot(*vector) or 1.0)


def _label(name: str) -> str:
    half = _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[:half]}…{name[1 - half :]}"
