"""Random disruptions: finds incidents in the records and fits them (Zinser et al.)."""
