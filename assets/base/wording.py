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


def causes_in_words(shares: list[tuple[str, float]]) -> str:
    """Such as "60% comes from turnarounds and 40% from single track"; empty if there is no knock-on delay."""
    plural = {"single_track": "single track"}
    largest = sorted((one for one in shares if one[1] >= 0.005), key=lambda one: -one[1])
    parts = [
        f"{share:.0%}{' comes' * (not place)} from {plural.get(cause, f'{cause}s')}"
        for place, (cause, share) in enumerate(largest)
    ]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
