"""Small drawn games whose order is known by construction. Nothing lies between two pixels."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

MOVES = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)])


class Game(gym.Env):
    """Subclasses give ``start``, ``play`` (the reward, and whether it is over) and ``draw``."""

    shape: tuple[int, ...]
    n_actions: int
    time_limit = 100

    def __init__(self) -> None:
        self.observation_space = spaces.Box(0, 255, self.shape, np.uint8)
        self.action_space = spaces.Discrete(self.n_actions)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self.clock = 0
        self.start()
        return self.draw(), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict]:
        reward, is_over = self.play(int(action))
        self.clock += 1
        return self.draw(), float(reward), bool(is_over), self.clock == self.time_limit, {}

    def start(self) -> None:
        raise NotImplementedError

    def play(self, action: int) -> tuple[float, bool]:
        raise NotImplementedError

    def draw(self) -> np.ndarray:
        raise NotImplementedError


def disc(side: int) -> np.ndarray:
    offsets = np.arange(side) - (side - 1) / 2
    return np.hypot(*np.meshgrid(offsets, offsets)) <= side / 2


def enlarged(grid: np.ndarray, times: int) -> np.ndarray:
    return grid.astype(np.uint8).repeat(times, axis=0).repeat(times, axis=1)


def tiled(board: np.ndarray, sprites: np.ndarray) -> np.ndarray:
    """Each cell of ``board`` numbers one of the ``sprites``, which have colour as last axis."""
    cells = sprites[board].swapaxes(1, 2)
    return cells.reshape(board.shape[0] * sprites.shape[1], -1, 3).astype(np.uint8)


class Discs(Game):
    """Three discs whose greys add up, so none hides another. The first earns by the centre.

    Args:
        coasting: The discs keep their speed, and bounce. Otherwise the action pushes the first,
            and noise pushes all.
    """

    shape = (64, 64)
    n_actions = 5
    SIDE = 7
    GREYS = (140, 75, 40)
    LAST = shape[0] - SIDE

    def __init__(self, coasting: bool = False) -> None:
        super().__init__()
        self.coasting = coasting
        self.sprite = disc(self.SIDE).astype(np.uint8)

    def start(self) -> None:
        self.positions = self.np_random.integers(self.LAST + 1, size=(3, 2))
        self.speeds = self.np_random.integers(-3, 4, size=(3, 2))

    def play(self, action: int) -> tuple[float, bool]:
        if self.coasting:
            ahead = self.positions + self.speeds
            self.speeds[(ahead < 0) | (ahead > self.LAST)] *= -1
        else:
            self.speeds = self.np_random.integers(-1, 2, size=(3, 2))
            self.speeds[0] += 3 * MOVES[action]
        self.positions = np.clip(self.positions + self.speeds, 0, self.LAST)
        return -np.hypot(*(self.positions[0] / self.LAST - 0.5)), False

    def draw(self) -> np.ndarray:
        frame = np.zeros(self.shape, np.uint8)
        for (row, column), grey in zip(self.positions, self.GREYS, strict=True):
            frame[row : row + self.SIDE, column : column + self.SIDE] += grey * self.sprite
        return frame


class InARow(Game):
    """Noughts and crosses or, with ``falling`` pieces, Connect Four. The opponent is random.

    A move onto a full cell or column is a pass.
    """

    def __init__(self, falling: bool) -> None:
        self.falling = falling
        self.goal = 4 if falling else 3
        self.cells = (6, 7) if falling else (3, 3)
        side = 10 if falling else 20
        self.shape = (*(side * n for n in self.cells), 3)
        self.n_actions = 7 if falling else 9
        super().__init__()
        colours = np.array([(235, 235, 235), (220, 40, 40), (240, 200, 30)])
        inside = np.pad(disc(side - 2), 1)[..., None]
        self.sprites = np.where(inside, colours[:, None, None], (30, 60, 180))

    def start(self) -> None:
        self.board = np.zeros(self.cells, int)

    def play(self, action: int) -> tuple[float, bool]:
        if self._place(action, 1):
            return 1, True
        free = np.flatnonzero((self.board[0] if self.falling else self.board) == 0)
        if len(free) and self._place(self.np_random.choice(free), 2):
            return -1, True
        return 0, self.board.all()

    def draw(self) -> np.ndarray:
        return tiled(self.board, self.sprites)

    def _place(self, move: int, player: int) -> bool:
        """Whether the move wins."""
        if self.falling:
            lowest_free_row = np.count_nonzero(self.board[:, move] == 0) - 1
            cell = (lowest_free_row, move)
        else:
            cell = divmod(move, 3)
        if self.board[cell]:
            return False
        self.board[cell] = player
        own = self.board == player
        row, column = cell
        rising = np.fliplr(own).diagonal(own.shape[1] - 1 - column - row)
        lines = own[row], own[:, column], own.diagonal(column - row), rising
        return any(b"\1" * self.goal in line.tobytes() for line in lines)


class Crates(Game):
    """A keeper pushes crates and picks up coins, in a new room each episode."""

    shape = (72, 72, 3)
    n_actions = 5
    time_limit = 40
    FLOOR, WALL, CRATE, COIN, KEEPER = range(5)

    def __init__(self) -> None:
        super().__init__()
        masks = [np.zeros((8, 8)), np.ones((8, 8)), np.pad(np.ones((6, 6)), 1)]
        masks += [np.pad(disc(4), 2), disc(8)]
        colours = [(0, 0, 0), (110, 110, 110), (170, 100, 40), (250, 220, 0), (40, 200, 90)]
        self.sprites = np.array(masks)[..., None] * np.array(colours)[:, None, None]

    def start(self) -> None:
        room = self.np_random.choice(4, size=(7, 7), p=[0.6, 0.1, 0.15, 0.15])
        self.board = np.pad(room, 1, constant_values=self.WALL)
        self.keeper = self.np_random.integers(1, 8, size=2)
        self.board[tuple(self.keeper)] = self.KEEPER

    def play(self, action: int) -> tuple[float, bool]:
        ahead, beyond = (tuple(self.keeper + n * MOVES[action]) for n in (1, 2))
        met = self.board[ahead]
        if met == self.CRATE and self.board[beyond] == self.FLOOR:
            self.board[beyond] = self.CRATE
        elif met not in (self.FLOOR, self.COIN):
            return 0, False
        self.board[tuple(self.keeper)] = self.FLOOR
        self.board[ahead] = self.KEEPER
        self.keeper = np.array(ahead)
        return met == self.COIN, False

    def draw(self) -> np.ndarray:
        return tiled(self.board, self.sprites)


class Catch(Game):
    """Balls fall in four steps and bounce off the walls. The paddle earns 1 for each it catches.

    Args:
        slants: The columns that a ball may move in a step. Each draws one as it appears.
        every: The steps from one ball to the next.
    """

    shape = (40, 40)
    n_actions = 3
    time_limit = 40
    COLUMNS = 10
    FALL = 4

    def __init__(self, slants: tuple[int, ...] = (-2, 2), every: int = 4) -> None:
        super().__init__()
        self.slants = slants
        self.every = every

    def start(self) -> None:
        self.paddle = 4
        self.balls = [self._new_ball()]

    def play(self, action: int) -> tuple[float, bool]:
        self.paddle = min(max(self.paddle + action - 1, 1), self.COLUMNS - 2)
        self.balls = [self._fallen(*ball) for ball in self.balls]
        if self.balls[-1][0] == self.every:
            self.balls.append(self._new_ball())
        if self.balls[0][0] < self.FALL:
            return 0, False
        return abs(self.balls.pop(0)[1] - self.paddle) <= 1, False

    def draw(self) -> np.ndarray:
        grid = np.zeros((10, self.COLUMNS), np.uint8)
        grid[-1, self.paddle - 1 : self.paddle + 2] = 160
        for age, column, _ in self.balls:
            grid[2 * age, column] = 255
        return enlarged(grid, 4)

    def _new_ball(self) -> tuple[int, int, int]:
        return (
            0,
            int(self.np_random.integers(self.COLUMNS)),
            int(self.np_random.choice(self.slants)),
        )

    def _fallen(self, age: int, column: int, slant: int) -> tuple[int, int, int]:
        column += slant
        if 0 <= column < self.COLUMNS:
            return age + 1, column, slant
        return age + 1, (-1 - column) % self.COLUMNS, -slant


class Comets(Game):
    """Four comets cross a sky that wraps around. The action moves a ship along its foot.

    Args:
        telling: A comet's colour tells its speed. Otherwise each speed is drawn at random.
    """

    shape = (80, 80, 3)
    n_actions = 3
    time_limit = 60
    COLOURS = np.array([(120, 20, 20), (20, 120, 20), (20, 20, 120), (60, 60, 60)], np.uint8)
    SPEEDS = np.array([(1, 5), (-4, 2), (6, -3), (-2, -2)])

    def __init__(self, telling: bool) -> None:
        super().__init__()
        self.telling = telling

    def start(self) -> None:
        self.positions = self.np_random.integers(72, size=(4, 2))
        self.ship = 36
        self.speeds = self.SPEEDS if self.telling else self.np_random.integers(-6, 7, size=(4, 2))

    def play(self, action: int) -> tuple[float, bool]:
        self.positions = (self.positions + self.speeds) % 72
        self.ship = min(max(self.ship + 3 * (action - 1), 0), 72)
        return abs(self.ship - self.positions[0, 1]) < 8, False

    def draw(self) -> np.ndarray:
        frame = np.zeros(self.shape, np.uint8)
        frame[-3:, self.ship : self.ship + 8] = 230
        for (row, column), colour in zip(self.positions, self.COLOURS, strict=True):
            frame[row : row + 5, column : column + 5] += disc(5)[..., None] * colour
        return frame


class Flicker(gym.Wrapper):
    """A frame is black with probability ``chance``, but never two in a row, nor the first."""

    def __init__(self, env: gym.Env, chance: float) -> None:
        super().__init__(env)
        self.chance = chance

    def reset(self, **options: Any) -> tuple[np.ndarray, dict]:
        self.is_black = False
        return self.env.reset(**options)

    def step(self, action: Any) -> tuple[Any, ...]:
        frame, *rest = self.env.step(action)
        self.is_black = not self.is_black and self.np_random.random() < self.chance
        return np.zeros_like(frame) if self.is_black else frame, *rest


class LateRewards(gym.Wrapper):
    """Each reward is paid ``delay`` steps late."""

    def __init__(self, env: gym.Env, delay: int) -> None:
        super().__init__(env)
        self.delay = delay

    def reset(self, **options: Any) -> tuple[np.ndarray, dict]:
        self.owed = [0.0] * self.delay
        return self.env.reset(**options)

    def step(self, action: Any) -> tuple[Any, ...]:
        frame, reward, *rest = self.env.step(action)
        self.owed.append(reward)
        return frame, self.owed.pop(0), *rest
