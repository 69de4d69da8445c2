"""He et al.'s neural baseline: learn the power flow equations, then differentiate the network."""

from itertools import pairwise

import numpy as np

from estimators.arrays import Floats

HIDDEN = (50, 50, 50)
STEPS = 2000
SAMPLES_A_STEP = 64
LEARNING_RATE = 5e-3
MOMENTUM, SQUARE_MOMENTUM = 0.9, 0.999  # Adam's usual values


class TanhNetwork:
    """A small neural network y = f(x), trained with Adam on standardised samples, one to a row.

    The last layer is linear.
    """

    def __init__(self, x: Floats, y: Floats, *, steps: int = STEPS, seed: int = 0) -> None:
        rng = np.random.default_rng(seed)
        (self._x_mean, self._x_scale), (self._y_mean, self._y_scale) = _standard(x), _standard(y)
        # The last row of each layer is its bias.
        self._layers = [
            np.vstack([rng.standard_normal((inputs, outputs)) / np.sqrt(inputs), np.zeros(outputs)])
            for inputs, outputs in pairwise((x.shape[1], *HIDDEN, y.shape[1]))
        ]
        self._train(x, (y - self._y_mean) / self._y_scale, steps, rng)

    def predict(self, x: Floats) -> Floats:
        """A row of y for each row of x."""
        y: Floats = self._activations(x)[-1] * self._y_scale + self._y_mean
        return y

    def jacobian(self, point: Floats) -> Floats:
        """The derivatives of y (rows) by x (columns), by the chain rule of He et al.'s equation 20."""
        slope = self._layers[0][:-1] / self._x_scale[:, None]
        for hidden, layer in zip(self._activations(point)[1:], self._layers[1:]):
            slope = (slope * (1 - hidden**2)) @ layer[:-1]
        derivatives: Floats = (slope * self._y_scale).T
        return derivatives

    def _activations(self, x: Floats) -> list[Floats]:
        values: list[Floats] = [(x - self._x_mean) / self._x_scale]
        for layer in self._layers:
            total = values[-1] @ layer[:-1] + layer[-1]
            values.append(total if layer is self._layers[-1] else np.tanh(total))
        return values

    def _gradients(self, x: Floats, target: Floats) -> list[Floats]:
        *inputs, output = self._activations(x)
        error, gradients = (output - target) / len(x), []
        for values, layer in zip(inputs[::-1], self._layers[::-1]):
            gradients.append(np.vstack([values.T @ error, error.sum(axis=0)]))
            error = (error @ layer[:-1].T) * (1 - values**2)
        return gradients[::-1]

    def _train(self, x: Floats, target: Floats, steps: int, rng: np.random.Generator) -> None:
        means, squares = ([np.zeros_like(layer) for layer in self._layers] for _ in range(2))
        for step in range(1, steps + 1):
            chosen = rng.integers(len(x), size=SAMPLES_A_STEP)
            rate = LEARNING_RATE * (1 - step / steps) * np.sqrt(1 - SQUARE_MOMENTUM**step) / (1 - MOMENTUM**step)
            gradients = self._gradients(x[chosen], target[chosen])
            for layer, mean, square, gradient in zip(self._layers, means, squares, gradients):
                mean += (1 - MOMENTUM) * (gradient - mean)
                square += (1 - SQUARE_MOMENTUM) * (gradient**2 - square)
                layer -= rate * mean / (np.sqrt(square) + 1e-8)


def _standard(samples: Floats) -> tuple[Floats, Floats]:
    spread = samples.std(axis=0)
    return samples.mean(axis=0), np.where(spread > 0, spread, 1)
