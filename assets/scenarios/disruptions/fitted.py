"""Puts the fitted faults into a day's network."""

import polars as pl

from assets.scenarios.disruptions.incidents import runs_through
from assets.scenarios.format import FittedDisruptions, InfrastructureFaults, TrainFaults
from assets.scenarios.network_edits import with_faults_on, with_train_faults
from propagation.network.network import Network


def with_fitted_faults(
    network: Network, options: FittedDisruptions, events: pl.DataFrame, fits: pl.DataFrame
) -> Network:
    """Places that the day's trains do not use are passed over."""
    by_incident = options.severity == "incident"
    for fit in fits.filter(kind="infrastructure_fault").iter_rows(named=True):
        runs = runs_through(events, fit["from_location"], fit["location"], fit["track"])
        faults = InfrastructureFaults.model_construct(
            origin=fit["from_location"],
            to=fit["location"],
            track=fit["track"],
            per_day=fit["per_day"] * options.infrastructure_scale,
            median_duration_s=fit["median_duration_s"],
            duration_sigma=fit["duration_sigma"],
            shape=fit["shape_within" if by_incident else "shape"],
            scale_s=fit["scale_s"],
            severities_s=fit["severities_s"] if by_incident else None,
            severity=options.severity,
        )
        if len(runs):
            network = with_faults_on(network, faults, runs.unique("train", keep="first", maintain_order=True))
    for kind in ("run", "dwell"):
        for fit in fits.filter(kind=f"{kind}_fault").iter_rows(named=True):
            hit = TrainFaults.model_construct(
                location=(fit["location"],),
                during=kind,
                probability=min(fit["probability"] * options.train_scale, 1),
                shape=fit["shape"],
                scale_s=fit["scale_s"],
            )
            if len(events.filter(kind=kind, location=fit["location"])):
                network = with_train_faults(network, hit, events)
    return network
