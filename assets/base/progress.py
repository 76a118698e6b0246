"""Where long work says what it is doing. The command line and the Dagster UI both listen."""

import logging

# INFO is passing progress; WARNING is something that the user should still see at the end.
log = logging.getLogger("knockon")
