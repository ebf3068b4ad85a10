"""An automatic drawing of a network that has no coordinates."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

Neighbours = dict[str, list[str]]
Positions = dict[str, tuple[float, float]]

# A feeder with a few ties still reads best as a tree; with more loops for each bus it is a mesh.
MESH_LOOPS_PER_BUS = 0.08
# Drawing a mesh takes time and memory in the square of its size.
LARGEST_MESH = 400
STRESS_PASSES = 200
WIDTH_TO_HEIGHT = 1.8


def draw_schematic(neighbours: Neighbours, source: str) -> Positions:
    """Each island under the last, the one with the source first."""
    positions: Positions = {}
    floor = 0.0
    for root in (source, *neighbours):
        if root in positions:
            continue
        children = _spanning_tree(neighbours, root)
        loops = sum(len(neighbours[bus]) for bus in children) // 2 - len(children) + 1
        is_mesh = loops > MESH_LOOPS_PER_BUS * len(children) and len(children) <= LARGEST_MESH
        island = _draw_mesh(neighbours, list(children)) if is_mesh else _draw_tree(children, root)
        heights = [y for _, y in island.values()]
        positions.update({bus: (x, y - max(heights) + floor) for bus, (x, y) in island.items()})
        floor -= max(heights) - min(heights) + 1
    return positions


def _spanning_tree(neighbours: Neighbours, root: str) -> Neighbours:
    """Each bus's children, the one with most behind it first. Parents come before their children."""
    children: Neighbours = {root: []}
    order = [root]
    for bus in order:
        children[bus] = [other for other in neighbours[bus] if other not in children]
        children.update({child: [] for child in children[bus]})
        order += children[bus]
    behind: dict[str, int] = {}
    for bus in reversed(order):
        children[bus].sort(key=lambda child: -behind[child])
        behind[bus] = 1 + sum(behind[child] for child in children[bus])
    return children


def _draw_tree(children: Neighbours, root: str) -> Positions:
    """The trunk runs to the east. Laterals take the nearest free lane beside it, the farthest first: none cross."""
    lanes_taken = {side: np.zeros(len(children) + 1, int) for side in (1, -1)}  # [column]
    cells: dict[str, tuple[int, int]] = {}
    waiting: list[tuple[str, int, int | None]] = [(root, 0, 0)]  # a branch's first bus, its column, its side if chosen
    while waiting:
        first, column, side = waiting.pop()
        run = [first]
        while children[run[-1]]:
            run.append(children[run[-1]][0])
        columns = slice(column, column + len(run) + 1)
        if side is None:
            side = min(lanes_taken, key=lambda side: int(lanes_taken[side][columns].max()))
        lane = int(lanes_taken[side][columns].max()) + 1 if side else 0
        if side:
            lanes_taken[side][column : column + len(run)] = lane
        for offset, bus in enumerate(run):
            cells[bus] = (column + offset, side * lane)
            waiting += [(child, column + offset + 1, side or None) for child in children[bus][1:]]
    width, height = np.ptp(list(cells.values()), axis=0)
    lane_height = min(width / WIDTH_TO_HEIGHT / max(height, 1), 1.5) or 1
    return {bus: (float(column), float(lane * lane_height)) for bus, (column, lane) in cells.items()}


def _draw_mesh(neighbours: Neighbours, buses: list[str]) -> Positions:
    """Stress majorisation from a classical scaling: distances on the page follow the number of branches between."""
    numbers = {bus: number for number, bus in enumerate(buses)}
    ends = np.array([(numbers[bus], numbers[other]) for bus in buses for other in neighbours[bus]], np.int32)
    hops = shortest_path(coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1]))).tocsr())
    centring = np.eye(len(buses)) - 1 / len(buses)
    spreads, axes = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    # The nudge parts buses that have the same neighbours.
    nudge = np.random.default_rng(0).normal(0, 0.05, (len(buses), 2))
    points = axes[:, :-3:-1] * np.sqrt(np.abs(spreads[:-3:-1])) + nudge
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(STRESS_PASSES):
        apart = np.linalg.norm(points[:, None] - points, axis=2)
        pull = weights * hops / np.maximum(apart, 1e-9)
        points = inverse @ (np.diag(pull.sum(axis=1)) - pull) @ points
    return {bus: (x, y) for bus, (x, y) in zip(buses, points.tolist(), strict=True)}
