import pytest
from accuracy import approx

import jaxrare as jr

UNITS = "count,capacity,mttf,mttr\n2,100,960,40\n1,50.5,450,50\n"
LOAD = "hour,load\n" + "".join(f"{hour},{120 + hour * 7 % 100}\n" for hour in range(48))


@pytest.fixture
def read(tmp_path):
    def read(units, load=LOAD, /, **parameters):
        paths = [tmp_path / "units.csv", tmp_path / "load.csv"][: 1 + bool(load)]
        for path, text in zip(paths, (units, load), strict=False):
            path.write_text(text, "utf-8")
        return jr.load(*paths, **parameters)

    return read


def written(demand, **more):
    first = jr.Element(jr.Exponential(1 / 960), jr.Exponential(1 / 40), units=2, **more)
    second = jr.Element(jr.Exponential(1 / 450), jr.Exponential(1 / 50))
    return jr.DemandSystem([first, second], [100, 50.5], demand, start="steady")


def assert_alike(first, second):
    for measure in (jr.Downtime(48), jr.Unserved(48), jr.FailureFrequency(48)):
        assert jr.estimate(first, measure).estimate == approx(jr.estimate(second, measure).estimate, 1e-10)


@pytest.mark.parametrize(
    "units",
    [
        UNITS,
        "count,capacity,life,repair\n2,100,960,40\n1,50.5,450,50\n0,70,1,1",
        "Fleet of 2030\n\nName;Unit size (MW);Number of units;EFORd (%);MTTR [h]\nA;100;2;4;40\nB;50,5;1;10;50",
        "MW,Qty,MTTF,MTTR\n100,2,960,40\n50.5,1,450,50",
        "PMax MW,FOR,MTTF Hr,MTTR Hr\n100,0.04,960,40\n100,4%,960,\n50.5,0.1,450,50\n0,0",
    ],
)
def test_the_tables_mean_the_written_system(read, units):
    system = read(units)
    assert_alike(system, written(jr.Demand([120 + hour * 7 % 100 for hour in range(48)])))
    assert system.default_measure == jr.Downtime(48) and not system.notices


def test_a_derating_is_the_capacity_lost(read):
    units = (
        "count,capacity,mttf,mttr,derating,derating_mttf,derating_mttr\n2,100,960,40,30,200,10\n1,50.5,450,50"
    )
    derating = 0.3, jr.Element(jr.Exponential(1 / 200), jr.Exponential(1 / 10))
    assert_alike(read(units, None, load=190), written(190, deratings=[derating]))


def test_the_load_is_scaled_and_taken_by_the_day(read):
    daily = read(UNITS, peak=109, daily=True).demand
    assert (daily.levels[0].tolist(), daily.times[0].tolist(), daily.end) == ([109, 108], [0, 24], 48)
    zones = read(UNITS, "hour,North,South\n0,1,2\n1,3,4", column="North,South")
    assert zones.with_parameters(peak=14).demand.levels.tolist() == [[6, 14]]


def test_storage_comes_from_rows_and_parameters(read):
    units = "count,capacity,mttf,mttr,Energy (MWh),efficiency\n2,100,960,40\n2,10,,,40,85%\n1,5,,,20,0.85"
    assert read(units).storage == jr.Storage(25, 100, 0.85)
    assert read(units, storage_energy=50, storage_charge=0).storage == jr.Storage(25, 50, 0.85, charge=0)
    assert read(UNITS, storage_power=0, storage_energy=5).storage is None


@pytest.mark.parametrize("name", ["MWh", "Capacity (MWh)", "Storage MWh"])
def test_a_column_in_mwh_is_the_energy(read, name):
    assert read(f"Capacity (MW),FOR,{name}\n300,0\n10,0,40").storage == jr.Storage(10, 40)


@pytest.mark.parametrize("peak", [0.219, 219_000])
def test_a_load_in_another_unit_is_remarked_on(read, peak):
    (notice,) = read(UNITS, peak=peak).notices
    assert "the capacity is 250.5" in notice.message


def test_rates_and_unused_columns_are_remarked_on(read):
    notices = read("name,capacity,life,repair,maintenance weeks,cost ($/MWh)\nA,100,0.001,0.02,3,20").notices
    assert "maintenance weeks" in notices[0].message and "not rates" in notices[1].message


@pytest.mark.parametrize(
    ("units", "parameters", "message"),
    [
        (LOAD, {}, "line 1: .*load comes second"),
        ("capacity,mttf,mttr\n", {}, "no generating units"),
        ("capacity,for\n100,0.04", {}, "line 2: A unit needs two of"),
        ("capacity,mttf,mttr (days)\n100,960,2", {}, "line 2: A unit needs two of"),
        ("capacity,for,mttr\n100,4,40", {}, "line 2: .*mark it with %"),
        ("capacity,for,mttf,mttr\n100,0.1,960,40", {}, "line 2: .*give 0.04"),
        ("capacity,size,mttf,mttr\n1,1,9,1", {}, "line 1: .*mean the same"),
        ("number,capacity,mttf,mttr\n2,100,960,40", {}, "line 1: The column 'number' is not understood"),
        ("capacity,for,hours\n100,0,4", {}, "line 1: The column 'hours' is not understood"),
        ("name,capacity,mttf,mttr\nA,100,960,40\nTotal:,100,960,40", {}, "line 3: .*would count as units"),
        ("count,capacity,mttf,mttr\n1.5,100,960,40", {}, "line 2: .*whole number"),
        ("count,capacity,mttf,mttr\n,100,960,40", {}, "line 2: Found an empty cell"),
        ("count,capacity,mttf,mttr\n1e9,100,960,40", {}, "at most 100,000"),
        ("capacity,mttf,mttr\n-100,960,40", {}, "line 2: .*zero or more"),
        ("capacity,mttf,mttr,derating\n100,960,40,20", {}, "line 2: Give a derating"),
        ("capacity,mttf,mttr,energy\n100,960,40,400", {}, "line 2: .*outages are not supported"),
        ("capacity,for,energy\n100,0\n10,,40\n10,,20", {}, "line 4: .*Several kinds of storage"),
        (UNITS, {"storage_power": 5}, "both storage_power and storage_energy"),
        (UNITS, {"storage_power": 5, "storage_energy": 5, "storage_efficiency": 85}, "share from 0 to 1"),
        (UNITS, {"storage_power": 5, "storage_energy": 5, "daily": True}, "Drop daily"),
        (UNITS, {"load": 100}, "Give one load"),
        (UNITS, {"peak": "high"}, "peak must be a number"),
        (UNITS, {"start": "cold"}, "'new' or 'steady'"),
    ],
)
def test_a_mistake_is_refused_with_its_place(read, units, parameters, message):
    with pytest.raises(jr.InputError, match=f"units.csv.*{message}"):
        read(units, **parameters)
