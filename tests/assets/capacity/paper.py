"""Figures published by Zieger, Weik and Nießen (2018): least mean buffers in minutes, and their inputs."""

from dataclasses import replace

import numpy as np

from propagation.capacity import Line

COLUMNS = ("exponential", "normal", "erlang3", "degenerate", "strele")

TABLE_3 = {  # by minimum headway in minutes
    1: (1.7, 1.5, 1.6, 1.4, 1.6),
    2: (3.3, 2.7, 2.9, 2.6, 3.2),
    3: (4.5, 3.7, 4.0, 3.5, 4.6),
    4: (5.7, 4.7, 5.0, 4.2, 5.8),
    5: (7.0, 5.5, 6.1, 5.1, 6.9),
    6: (8.0, 6.4, 7.0, 6.1, 7.9),
    7: (9.0, 7.2, 7.8, 7.0, 8.8),
    8: (10.1, 8.1, 8.9, 8.0, 9.5),
    9: (11.1, 8.9, 9.5, 9.0, 10.2),
    10: (12.0, 9.8, 10.4, 9.9, 10.9),
    11: (13.0, 10.6, 11.0, 10.9, 11.5),
    12: (13.8, 11.6, 11.9, 11.9, 12.0),
}
TABLE_4 = {  # by delay probability
    0: (0.0, 0.0, 0.0, 0.0, 0.0),
    0.1: (3.2, 3.4, 3.3, 3.5, 2.6),
    0.2: (4.5, 4.1, 4.0, 4.8, 4.2),
    0.3: (5.3, 4.6, 4.7, 4.9, 5.4),
    0.4: (6.0, 4.9, 5.3, 5.0, 6.3),
    0.5: (6.7, 5.2, 5.7, 5.0, 7.0),
    0.6: (7.2, 5.5, 6.0, 5.3, 7.5),
    0.7: (7.6, 5.8, 6.4, 5.6, 7.9),
    0.8: (7.9, 6.0, 6.7, 6.0, 8.2),
    0.9: (8.1, 6.3, 7.0, 6.2, 8.4),
    1: (8.3, 6.5, 7.1, 6.6, 8.4),
}
TABLE_5 = {  # by the factor on mean delays
    0.25: (5.1, 4.3, 4.4, 4.6, 3.7),
    0.5: (5.9, 4.8, 5.1, 4.9, 5.4),
    0.75: (6.6, 5.2, 5.6, 5.0, 6.3),
    1: (7.0, 5.5, 5.9, 5.0, 6.9),
    1.25: (7.3, 5.7, 6.4, 5.4, 7.3),
    1.5: (7.5, 6.0, 6.5, 5.7, 7.6),
    1.75: (7.8, 6.2, 6.7, 6.0, 7.8),
    2: (7.9, 6.4, 7.1, 6.2, 8.0),
    2.25: (8.0, 6.5, 7.3, 6.5, 8.1),
    2.5: (8.3, 6.8, 7.3, 6.6, 8.2),
    2.75: (8.2, 6.8, 7.5, 6.7, 8.3),
    3: (8.5, 7.0, 7.5, 6.9, 8.4),
}

REFERENCE = Line(
    share=np.array([1, 2, 2, 2, 2, 1]),
    rank=np.arange(6),
    passenger=np.arange(6) < 4,
    delay_probability=np.repeat([0.5, 0.4, 0.6], 2),
    mean_delay_s=60 * np.repeat([5, 2, 20], 2),
    headway_s=np.full((6, 6), 300),
)

ROWS = {
    **{f"3: {h}": (replace(REFERENCE, headway_s=np.full((6, 6), 60 * h)), row) for h, row in TABLE_3.items()},
    **{f"4: {p}": (replace(REFERENCE, delay_probability=np.full(6, p)), row) for p, row in TABLE_4.items()},
    **{
        f"5: {factor}": (replace(REFERENCE, mean_delay_s=factor * REFERENCE.mean_delay_s), row)
        for factor, row in TABLE_5.items()
    },
}
