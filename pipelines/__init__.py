"""How knockon runs: Dagster definitions, the home folder and the command line."""
