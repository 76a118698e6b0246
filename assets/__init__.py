"""What knockon makes: one subpackage for each group of Dagster assets."""
