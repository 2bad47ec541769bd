"""Item parameters that the benchmarks simulate from."""

import numpy as np

# Liu (2015), Table 4.1.
LIU_SLOPE = np.repeat([0.57, 1.70, 5.10], 3)
LIU_INTERCEPT = np.array(
    [
        [1.34, 0.99, 0.09, -1.34],
        [0.45, 0.09, -0.81, -2.24],
        [-0.45, -0.81, -1.70, -3.14],
        [1.80, 1.32, 0.12, -1.80],
        [0.60, 0.12, -1.08, -3.01],
        [-0.60, -1.08, -2.28, -4.21],
        [4.03, 2.96, 0.27, -4.03],
        [1.34, 0.27, -2.42, -6.72],
        [-1.34, -2.42, -5.11, -9.41],
    ]
)


def questionnaire(n_items, seed):
    """Slopes and intercepts like those of a five-point personality scale."""
    rng = np.random.default_rng(seed)
    intercept = np.array([2.0, 0.7, -0.7, -2.0]) + rng.normal(0, 0.5, (n_items, 1))
    return rng.uniform(0.8, 2.5, n_items), intercept + rng.uniform(-0.3, 0.3, intercept.shape)


def liu_data(persons, seed):
    """Like Liu (2015, section 4.1), redraw until every category of every item was chosen."""
    import itemzoo as iz

    rng = np.random.default_rng(seed)
    while True:
        data = iz.Graded.simulate(LIU_SLOPE, LIU_INTERCEPT, persons=persons, seed=rng)
        if (data.nunique() == 5).all():
            return data
