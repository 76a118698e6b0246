import polars as pl
import pytest

from assets.timetables.names import match_names, match_note


def matched(plan, records, **aliases):
    spellings = plan if isinstance(plan, dict) else {name: [] for name in plan}
    return match_names(spellings, set(records), aliases)


@pytest.mark.parametrize(
    ("own", "recorded"),
    [
        ("ASHBY", "Ashby"),
        ("Liege Guillemins", "LIÈGE-GUILLEMINS"),
        ("St. Mary's", "ST MARYS"),
        ("Zuerich HB", "Zürich HB"),
        ("Lodz", "Łódź"),
        ("GIESSEN", "Gießen"),
        ("Київ".upper(), "Київ"),
    ],
)
def test_spellings_of_one_name(own, recorded):
    assert matched([own], [recorded, "Other"]) == {own: recorded}


@pytest.mark.parametrize(
    ("plan", "records", "expected"),
    [
        (["Ashby East"], ["Ashby"], {}),
        (["Km 1.2"], ["Km 12"], {}),
        (["Hamar", "Håmar"], ["HAMAR"], {}),
        (["HAMAR"], ["Hamar", "Håmar"], {}),
        (["Hamar", "Håmar"], ["Hamar"], {"Hamar": "Hamar"}),
        ({"Mill (1)": ["Mill"], "Mill (2)": ["Mill"]}, ["Mill"], {}),
        ({"Ashby": ["1", "2"]}, ["1", "2"], {}),
        ({"Ashby": [], "Ashby Yard": ["Ashby"]}, ["ASHBY"], {"Ashby": "ASHBY"}),
    ],
)
def test_two_places_are_never_merged_on_a_guess(plan, records, expected):
    assert matched(plan, records) == expected


def test_codes_and_aliases(caplog):
    plan = {"Helsinki asema": ["HKI"], "TPE": ["Tampere"], "Old": [], "Depot": ["D1"], "Lost": []}
    found = matched(plan, ["HKI", "TAMPERE", "New", "Yard"], OLD="new", D1="Yard", Lost="Yrad")
    assert found == {"Helsinki asema": "HKI", "TPE": "TAMPERE", "Old": "New", "Depot": "Yard", "Lost": "Yrad"}
    assert "'Yrad', which is not in the records. Did you mean 'Yard'" in caplog.text


def test_the_note_counts_and_suggests():
    events = pl.DataFrame(
        {"location": ["Ashby", "Ashby", "Brey Jn", "Zed"], "own_location": ["ASHBY", "ASHBY", None, None]}
    )
    note = match_note(events, {"Ashby", "Bray Jn", "Cove"})
    assert "1 of 3 locations (1 under another spelling, a code or an alias), with 50.0% of the events" in note
    assert "'Brey Jn' (is it 'Bray Jn'?), 'Zed'." in note
