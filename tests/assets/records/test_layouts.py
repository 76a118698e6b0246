"""Each publisher's layout, on made-up rows, and the real samples where they are at hand."""

import json
import re
from datetime import UTC, datetime

import polars as pl
import pytest

from assets.base.errors import KnockonError
from tests.assets.records.helpers import finnish_train, load, read, stored, write

SHOWN = ("location", "event", "delay_s")


def test_one_row_per_stop(parse):
    result = parse("""
        service_date,train,sequence,location,planned_arrival,planned_departure,planned_pass,actual_arrival,actual_departure,actual_pass
        2025-06-12,1,1,A,,23:50,,,23:51,
        2025-06-12,1,2,B,,,23:55,,,23:57
        2025-06-12,1,3,C,23:59,00:01,,00:02,00:03,
        2025-06-12,1,4,D,00:10,,,00:09,00:30,
        2025-06-12,1,5,E,,,,00:40,,
    """)
    assert result["sequence", *SHOWN] == [
        (1, "A", "departure", 60),
        (2, "B", "pass", 120),
        (3, "C", "arrival", 180),
        (4, "C", "departure", 120),
        (5, "D", "arrival", -60),
    ]
    assert result.amended == [(5, "departure left out: no planned time")]
    assert result.set_aside == [(6, "no planned time")]


def test_digitraffic(parse):
    result = parse(
        json.dumps([finnish_train(1), finnish_train(2, cancelled=True), finnish_train(3, timeTableRows=[])])
    )
    assert result[*SHOWN, "track", "cancelled"][:4] == [
        ("AAA", "departure", 30, "8", False),
        ("BBB", "pass", 60, None, False),
        ("CCC", "arrival", None, None, False),
        ("CCC", "departure", None, None, True),
    ]
    assert result["cancelled", "actual"][4:] == [(True, None)] * 4
    assert result.set_aside == [(11, "no location")]
    assert parse(json.dumps(finnish_train(1), indent=2)).events.height == 4


def test_trafikverket_as_its_service_answers(parse):
    def announcement(train, kind, traffic, **fields):
        return {
            "AdvertisedTrainIdent": train,
            "ActivityType": kind,
            "LocationSignature": "Gä",
            "ScheduledDepartureDateTime": "2025-06-11T00:00:00.000+02:00",
            "AdvertisedTimeAtLocation": "2025-06-12T00:10:00.000+02:00",
            "TypeOfTraffic": [{"Description": traffic}],
        } | fields

    rows = [
        announcement(
            "1", "Ankomst", "Tåg", TrackAtLocation="x", EstimatedTimeAtLocation="2025-06-12T00:19:00+02:00"
        ),
        announcement(
            "1", "Avgang", "Tåg", TrackAtLocation="2", TimeAtLocationWithSeconds="2025-06-12T00:12:05+02:00"
        ),
        announcement("2", "Avgang", "Buss"),
    ]
    result = parse(json.dumps({"RESPONSE": {"RESULT": [{"TrainAnnouncement": rows}]}}))
    assert result[*SHOWN, "track"] == [("Gä", "arrival", None, None), ("Gä", "departure", 125, "2")]
    assert str(result["service_date"][0]) == "2025-06-11"
    assert result.set_aside == [(3, "not a train")]


def test_mbta(parse):
    midnight = int(datetime(2024, 2, 8, 5, tzinfo=UTC).timestamp())
    result = parse(f"""
        service_date,trip_id,stop_sequence,parent_station,scheduled_arrival_time,scheduled_departure_time,move_timestamp,stop_timestamp
        20240207,7,20,b,86400,86460,{midnight - 50},{midnight + 20}
        20240207,7,10,a,86340,86340,,{midnight - 600}
        20240207,7,30,c,86700,86700,{midnight + 90},{midnight + 340 - 86400}
        20240207,ADDED-1,10,a,86340,86340,,{midnight}
    """)
    assert result[SHOWN] == [
        ("a", "departure", 10),
        ("b", "arrival", 20),
        ("b", "departure", 30),
        ("c", "arrival", None),
    ]
    assert [row for row, _ in result.set_aside] == [5]


def test_darwin(parse):
    result = parse("""
        rid,tpl,wta,wtp,wtd,arr_et,pass_et,arr_at,pass_at,dep_at
        201807011234567,AAA,,,23:50,,,,,23:52
        201807011234567,BBB,,23:59:30,,,00:02,,,
        201807011234567,CCC,,23:59,,,,,00:03,
        201807011234567,DDD,00:10,,,00:15,,00:13,,
    """)
    assert result[SHOWN] == [
        ("AAA", "departure", 120),
        ("BBB", "pass", None),
        ("CCC", "pass", 240),
        ("DDD", "arrival", 180),
    ]
    assert result.utc("planned") == ["01 22:50", "01 22:59", "01 22:59", "01 23:10"]


@pytest.mark.parametrize("daily", [False, True])
def test_infrabel(parse, daily):
    text = """
        DATDEP,TRAIN_NO,RELATION,PTCAR_LG_NM_NL,LINE_NO_ARR,LINE_NO_DEP,PLANNED_DATE_ARR,PLANNED_TIME_ARR,PLANNED_DATE_DEP,PLANNED_TIME_DEP,REAL_DATE_ARR,REAL_TIME_ARR,REAL_DATE_DEP,REAL_TIME_DEP
        01JAN2025,10,IC 01,A,,36N,,,01JAN2025,23:58:00,,,02JAN2025,0:01:05
        01JAN2025,10,IC 01,B,0/2,,02JAN2025,0:08:00,02JAN2025,,02JAN2025,0:09:00,,
    """
    if daily:
        text = re.sub(
            r"(\d\d)JAN2025", r"2025-01-\1", re.sub("DATDEP.*", lambda header: header[0].lower(), text)
        )
    result = parse(text, zone="UTC")
    assert result[*SHOWN, "track", "category"] == [
        ("A", "departure", 185, "36N", "IC"),
        ("B", "arrival", 60, "0/2", "IC"),
    ]
    assert result.utc("planned") == ["01 22:58", "01 23:08"]


def test_ist_daten_takes_no_forecast_for_an_actual_time(parse):
    result = parse("""
        BETRIEBSTAG;FAHRT_BEZEICHNER;PRODUKT_ID;FAELLT_AUS_TF;HALTESTELLEN_NAME;ANKUNFTSZEIT;AN_PROGNOSE;AN_PROGNOSE_STATUS;ABFAHRTSZEIT;AB_PROGNOSE;AB_PROGNOSE_STATUS;DURCHFAHRT_TF
        01.02.2025;85:11:1;Zug;false;A;;;;01.02.2025 08:00;01.02.2025 08:00:40;REAL;false
        01.02.2025;85:11:1;ZUG;false;B;01.02.2025 08:05;01.02.2025 08:05:50;GESCHAETZT;01.02.2025 08:05;;;true
        01.02.2025;85:11:1;Zug;false;C;01.02.2025 08:10;01.02.2025 08:11:00;PROGNOSE;;;;false
        01.02.2025;85:11:2;Zug;true;A;;;;01.02.2025 09:00;;UNBEKANNT;false
        01.02.2025;85:99:1;Bus;false;A;;;;01.02.2025 08:00;01.02.2025 08:00:40;REAL;false
    """)
    assert result[SHOWN] == [
        ("A", "departure", 40),
        ("B", "pass", 50),
        ("C", "arrival", None),
        ("A", "departure", None),
    ]
    assert result["cancelled"] == [False, False, False, True]
    assert result.set_aside == [(6, "not a train")]


def test_tides(parse):
    result = parse("""
        service_date,trip_id_performed,trip_stop_sequence,stop_id,schedule_arrival_time,schedule_departure_time,actual_arrival_time,actual_departure_time,schedule_relationship
        2025-06-12,t,1,A,NA,2025-06-12T08:00:00-07:00,NA,2025-06-12T15:00:45Z,Scheduled
        2025-06-12,t,2,B,2025-06-12T08:09:00-07:00,NA,NA,NA,Skipped
    """)
    assert result[*SHOWN, "cancelled"] == [("A", "departure", 45, False), ("B", "arrival", None, True)]


FOREIGN = (
    "Zug;Bahnhof;Art;Soll;Ist;Datum;Minuten\n7;A;an;08:00;08:02;13.06.2025;2,5\n8;A;ab;09:00;;13.06.2025;-1\n"
)


def test_the_mapping_offered_for_an_unknown_table_is_a_working_start(parse, tmp_path):
    with pytest.raises(KnockonError, match="columns found are 'Zug', 'Bahnhof'") as error:
        parse(FOREIGN)
    offered = str(error.value).partition("To start from:")[2]
    mapping = write(tmp_path / "m.toml", offered + '\nevents = { an = "arrival", ab = "departure" }')
    assert parse(FOREIGN, mapping=str(mapping))[SHOWN] == [("A", "arrival", 120), ("A", "departure", None)]


def test_a_mapping_with_constants_joined_columns_and_minutes(parse, tmp_path):
    text = """
        train = "zug"
        location = "Bahnhof"
        event = { value = "pass" }
        planned = ["Datum", "Soll"]
        delay_s = "Minuten"
        delay_in_minutes = true
        timezone = "Europe/London"
    """
    mapping = str(write(tmp_path / "m.toml", text))
    result = parse(FOREIGN, mapping=mapping)
    assert result["delay_s"] == [150, -60]
    assert result.utc("planned") == ["13 07:00", "13 08:00"]
    for old, new, message in [
        ("Bahnhof", "Banhof", "no column 'Banhof', which m.toml needs. Did you mean 'Bahnhof'"),
        ("planned =", "planed =", "unknown key 'planed'"),
        ('event = { value = "pass" }', "", "give either event and planned"),
        ('"zug"', '{ column = "zug", extract = "(" }', "not a regular expression"),
    ]:
        write(tmp_path / "m.toml", text.replace(old, new))
        with pytest.raises(KnockonError, match=message):
            parse(FOREIGN, mapping=mapping)


def test_a_named_format_says_what_the_file_lacks(parse):
    with pytest.raises(KnockonError, match=r"no column 'rid', 'tpl'.*which darwin needs"):
        parse(FOREIGN, format="darwin")


@pytest.mark.parametrize(
    ("sample", "zone", "n_rows", "n_set_aside"),
    [
        ("trafikverket/arrivals-2025-10-06.parquet", "Europe/Stockholm", 71_136, 1_046),
        ("mbta/2024-02-07-subway-on-time-performance-v1.parquet", "America/New_York", 44_198, 10_818),
        ("digitraffic/live-trains-2025-02-16.json.gz", "Europe/Helsinki", 26_776, 0),
    ],
)
def test_real_samples(warehouse, real_data, sample, zone, n_rows, n_set_aside):
    (source,) = load(warehouse, real_data / sample, timezone=None).sources
    assert (source.n_rows, source.fates.total(), source.fates["set aside"]) == (n_rows, n_rows, n_set_aside)
    assert warehouse.timezone == zone
    events = stored(warehouse)
    assert not events.select("service_date", "train", "sequence").is_duplicated().any()
    assert abs(events["delay_s"].median()) < 60


def test_darwin_agrees_with_the_same_month_reshaped_by_others(real_data):
    key = ["service_date", "location", "event", "planned", "actual"]
    ours = read(real_data / "weymouth/darwin-2018-03.csv").events.select(key).drop_nulls()
    theirs = pl.read_parquet(real_data / "weymouth/2018-01-to-06.parquet").select(key)
    local = pl.col("planned", "actual").dt.convert_time_zone("Europe/London").dt.replace_time_zone(None)
    assert ours.with_columns(local).join(theirs, on=key, how="semi").height > 0.99 * ours.height
