"""Figures as planners read them."""


def duration(seconds: float) -> str:
    """Such as "45 s", "3 min 05 s" or "2 h 10 min"."""
    whole = round(abs(seconds))
    sign = "-" if seconds < 0 and whole else ""
    if whole < 60:
        return f"{sign}{whole} s"
    if whole < 3600:
        return f"{sign}{whole // 60} min {whole % 60:02d} s".removesuffix(" 00 s")
    hours, minutes = divmod(round(whole / 60), 60)
    return f"{sign}{hours} h {minutes:02d} min"


def percent(share: float) -> str:
    return f"{100 * share:.1f}%"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
