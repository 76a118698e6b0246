"""How many trains a line can take, after Zieger, Weik and Nießen (2018), and how full its timetable is."""

from propagation.capacity.compression import compress, entry_headways
from propagation.capacity.line import Line, level_of_service_s
from propagation.capacity.nominal import Capacity, simulated_capacity, strele_capacity
from propagation.capacity.shapes import Shape, degenerate, empirical, erlang, exponential, normal, scaled
from propagation.capacity.simulation import LineSimulation
from propagation.capacity.strele import strele_knock_on_s

__all__ = [
    "Capacity",
    "Line",
    "LineSimulation",
    "Shape",
    "compress",
    "degenerate",
    "empirical",
    "entry_headways",
    "erlang",
    "exponential",
    "level_of_service_s",
    "normal",
    "scaled",
    "simulated_capacity",
    "strele_capacity",
    "strele_knock_on_s",
]
