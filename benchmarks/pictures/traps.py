"""Drawn games that are Markov, though a forecast from patches is tempted to use older frames."""

import numpy as np
from scipy.ndimage import convolve

from benchmarks.pictures.games import MOVES, Game, enlarged


class Snake(Game):
    """The body fades towards the tail. A move into a wall or the body changes nothing.

    Whether the tail moves thus turns on the head, which may be far away.
    """

    shape = (72, 72)
    n_actions = 4
    time_limit = 60
    CELLS = 12
    LENGTH = 7

    def start(self) -> None:
        row = int(self.np_random.integers(self.CELLS))
        self.body = [(row, column) for column in range(self.LENGTH)]
        self._place_food()

    def play(self, action: int) -> tuple[float, bool]:
        ahead = tuple(self.body[-1] + MOVES[action + 1])
        if ahead in self.body or min(ahead) < 0 or max(ahead) >= self.CELLS:
            return 0, False
        self.body = [*self.body[1:], ahead]
        has_eaten = ahead == self.food
        if has_eaten:
            self._place_food()
        return has_eaten, False

    def draw(self) -> np.ndarray:
        grid = np.zeros((self.CELLS, self.CELLS))
        grid[self.food] = 255
        for place, cell in enumerate(self.body):
            grid[cell] = 60 + 20 * place
        return enlarged(grid, 6)

    def _place_food(self) -> None:
        free = [cell for cell in np.ndindex(self.CELLS, self.CELLS) if cell not in self.body]
        self.food = free[self.np_random.integers(len(free))]


class Life(Game):
    """Conway's rule on a torus. The action fills three cells. Counting is hard for trees."""

    shape = (64, 64)
    n_actions = 4
    time_limit = 40

    def start(self) -> None:
        self.board = self.np_random.random((16, 16)) < 0.35

    def play(self, action: int) -> tuple[float, bool]:
        alive = convolve(self.board.astype(int), np.ones((3, 3), int), mode="wrap")
        self.board = (alive == 3) | (self.board & (alive == 4))
        self.board[4 * action, 6:9] = True
        return self.board.mean(), False

    def draw(self) -> np.ndarray:
        return enlarged(255 * self.board, 4)


class Merge(Game):
    """Tiles slide to one side and equal ones merge, as in 2048. A tile's grey shows its worth."""

    shape = (64, 64)
    n_actions = 4

    def start(self) -> None:
        self.board = np.zeros((4, 4), int)
        self._add_tile()

    def play(self, action: int) -> tuple[float, bool]:
        before = self.board.copy()
        for line in np.rot90(self.board, action):
            waiting = list(line[line > 0])
            slid = []
            while waiting:
                tile = waiting.pop(0)
                if waiting[:1] == [tile]:
                    tile = waiting.pop(0) + 1
                slid.append(tile)
            line[:] = slid + [0] * (4 - len(slid))
        n_merged = np.count_nonzero(before) - np.count_nonzero(self.board)
        if (before != self.board).any():
            self._add_tile()
        return n_merged, False

    def draw(self) -> np.ndarray:
        return enlarged(25 * self.board, 16)

    def _add_tile(self) -> None:
        self.board.flat[self.np_random.choice(np.flatnonzero(self.board == 0))] = 1


class Cave(Game):
    """A wall scrolls past a ship at a constant speed, so most of the frame changes each step."""

    shape = (64, 64)
    n_actions = 3

    def start(self) -> None:
        self.ship = 20
        self.heights = [20]
        self._extend(63)

    def play(self, action: int) -> tuple[float, bool]:
        self.ship = min(max(self.ship + 2 * (action - 1), 0), 60)
        self._extend(5)
        return 64 - self.heights[10] > self.ship + 4, False

    def draw(self) -> np.ndarray:
        frame = np.where(np.arange(64)[:, None] >= 64 - np.array(self.heights), 90, 20)
        frame[self.ship : self.ship + 4, 8:14] += 150
        return frame.astype(np.uint8)

    def _extend(self, n_columns: int) -> None:
        for rise in self.np_random.integers(-2, 3, size=n_columns):
            self.heights.append(min(max(self.heights[-1] + rise, 2), 50))
        self.heights = self.heights[-64:]
