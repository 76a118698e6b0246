"""Distributions fitted to primary delays and buffer times."""

from quality_checks.schema import Table, count, flag, number, share, text

DISTRIBUTION_FITS = Table(
    "distribution_fits",
    "a family of distributions fitted to a group of primary delays or buffer times",
    (
        text("quantity", "What was fitted."),
        text("group_key", "Which values of that quantity."),
        text("location", "Where the group lies, if at one place.", nullable=True),
        text("family", "The family of distributions."),
        text("parameters", "JSON: the family's own, then zero_mass, shift_s, floor_s and ceiling_s."),
        count("n", "Values in the group."),
        number("resolution_s", "The step that the values are taken to be rounded to.", minimum=0),
        count("n_parameters", "Parameters estimated, a mass at zero or a shift included."),
        number("log_likelihood", "The interval-censored log-likelihood, comparable within a group."),
        number("aic", "Akaike's information criterion; lower is better."),
        number("delta_aic", "How far that lies above the group's lowest.", minimum=0),
        share("ks_statistic", "The largest gap between the observed and the fitted cumulative share."),
        share(
            "ks_p_value", "Its bootstrapped p-value, which allows for fitting and rounding; 0.001 at least."
        ),
        flag("rejected", "Whether the p-value is 0.05 or less."),
        flag("chosen", "The group's lowest AIC among the families not rejected, or else among all."),
    ),
    key=("quantity", "group_key", "location", "family"),
)
