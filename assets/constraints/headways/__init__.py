"""Which movements conflict, and how closely trains can follow each other."""
