"""The real sets, on small stand-ins from a local server. Their own data is not in the project."""

import functools
import gzip
import hashlib
import http.server
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
import requests
from helpers import make, thetas

import drift_gym
from drift_gym.bench.plan import rivals
from drift_gym.data.real import download
from drift_gym.data.real.tracking import trackable_share

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
SOURCES = pd.read_csv(download.SOURCES)
RADIO = """{"channels": [11, 12]}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2018-01-11T16:00:00.0,0,20,11,-70,0.5,100
2018-01-11T16:10:00.0,0,1,12,-70,1.0,100
2018-01-11T17:00:00.0,0,1,11,-70,1.0,100
2018-01-11T17:10:00.0,0,20,12,-70,0.9,100
"""
HOURS = [1.5e9, 1.5e9, 1.5e9 + 3600, 1.5e9 + 7200, 1.5e9 + 7200]  # the second lacks an arm


def write_stand_in(name, path, position):
    if name in ("ad-exchanges", "tweets"):
        times = ["00:00:01", "01:00:01", "02:00:01"][: 3 - (position == 1)]
        values = [position + 2, 5 * position + 1, 7]
        rows = [f"2011-07-01 {time},{value}\n" for time, value in zip(times, values, strict=False)]
        path.write_text("timestamp,value\n" + "".join(rows))
    elif name == "price-forecasters":
        rows = f"2016-12-27 00:00:00,20,23,20,{19 - position}\n2016-12-27 01:00:00,-5,-5,0,1\n"
        path.write_text(",Real price,DNN 1,DNN Ensemble,LEAR 56\n" + rows)
    elif name == "radio-channels":
        path.write_bytes(gzip.compress(RADIO.encode()))
    elif name == "test-positivity":
        rows = "02/01/2021,9,10,20,5\n01/08/2021,9,50,0,\n"
        path.write_text("week_ending,PCTPOS_CITY,PCTPOS_10001,PCTPOS_10002,PCTPOS_10003\n" + rows)
    elif name == "local-news":
        path.write_text('pk_article,article_topic\n7,1\n3,"0,2"\n')
    elif name == "movie-ratings":
        films = {"genres": pd.Categorical(["Drama|War", "(no genres listed)", "War", "War"])}
        films |= {"year": [1990.0, 2000, np.nan, 1970], "rating": [4.5, 3.5, 1, 4]}
        times = {"timestamp": [1.5e9, 1.5e9 + 86_400, 1.5e9, 1.6e9]}
        rdata.write_rda(path, {"movielens": pd.DataFrame(films | times)})
    elif name == "occupancy":  # its rows have a name, and its header has none for that
        path.write_text(f'"date","Light","Occupancy"\n"7","2015-02-02",{position},{position % 2}\n')
    elif name in ("elec2", "weather"):
        path.write_text("x,class\n0,0\n1,1\n2,0\n")
    else:
        zones = name == "electricity-zones"
        titles = ["time", "bidding_zone", "value"] if zones else ["Date_Time", "Sensor", "Count"]
        columns = [HOURS, pd.Categorical(list("abaab")), [3.0, -1.0, 9.0, 2.0, 4.0]]
        rdata.write_rda(path, {name: pd.DataFrame(dict(zip(titles, columns, strict=True)))})


class Handler(http.server.SimpleHTTPRequestHandler):
    def copyfile(self, source, output):
        self.server.asked.append(self.path)
        output.write(self.server.spoil(source.read()))

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    served = tmp_path / "served"
    served.mkdir()
    found = http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=served))
    found.asked, found.spoil = [], bytes
    threading.Thread(target=found.serve_forever, args=(0.01,), daemon=True).start()
    for name, files in SOURCES.groupby("set")["file"]:
        for position, file in enumerate(files):
            write_stand_in(name, served / file, position)
    SOURCES.assign(
        address=f"http://127.0.0.1:{found.server_port}/" + SOURCES["file"],
        sha256=[
            hashlib.sha256((served / file).read_bytes()).hexdigest() for file in SOURCES["file"]
        ],
    ).to_csv(tmp_path / "sources.csv", index=False)
    monkeypatch.setattr(download, "SOURCES", tmp_path / "sources.csv")
    monkeypatch.setattr(download.platformdirs, "user_cache_path", lambda: tmp_path / "cache")
    monkeypatch.delenv("DRIFT_GYM_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield found
    found.shutdown(), found.server_close()


@pytest.mark.parametrize(
    ("data", "paid"),
    [
        ("ad-exchanges", [[-2, -3, -4], [-1, -6, -11]]),
        ("tweets", [list(range(2, 12)), list(range(1, 50, 5))]),
        ("price-forecasters", [[-3, -1], [0, -6]]),
        ("price-forecasters:DE", [[-3, -3], [0, -6]]),
        ("electricity-zones", [[-3, 1], [-2, -4]]),
        ("pedestrians", [[3, -1], [2, 4]]),
        ("local-news", [[0, 1, 0], [1, 0, 1]]),
    ],
)
def test_measurements_are_played_as_they_are_one_a_round(server, data, paid):
    env = make("Armed", data=data)
    assert env.unwrapped.problem.horizon == 2 and env.unwrapped.problem.noise > 0
    for arm in range(len(paid[0])):
        env.reset(seed=arm)
        assert [env.step(arm)[1] for _ in paid] == [row[arm] for row in paid]


@pytest.mark.parametrize(
    ("data", "rates"),
    [
        ("radio-channels", [[0, 1], [1, 0]]),
        ("radio-channels:0-20", [[0.5, 0], [0, 0.9]]),
        ("test-positivity", [[0.5, 0], [0.1, 0.2]]),
    ],
)
def test_rates_are_the_means_of_bernoulli_rewards(server, data, rates):
    env = make("Armed", data=data, horizon=2)
    assert env.unwrapped.problem.rewards == "bernoulli" and thetas(env).tolist() == rates


@pytest.mark.parametrize("data", ["elec2", "weather", "occupancy"])
def test_a_streams_last_column_is_its_label(server, data):
    env = make("Contextual", data=data)
    assert thetas(env).tolist() == [[1, 0], [0, 1], [1, 0]]
    assert env.reset(seed=0)[0] == [0] and env.step(0)[0] == [1]


@pytest.mark.parametrize(("series", "paid"), [("", [4.5, 3.5]), (":liked", [1, 0])])
def test_a_months_ratings_are_offered_with_their_genres_and_year(server, series, paid):
    env = make("Linear", data=f"movie-ratings{series}", n_actions=2, scaled=False)
    assert env.unwrapped.names == ["Drama", "War", "year"]
    offer = env.reset(seed=0)[0].tolist()
    for film, reward in zip([[1, 1, 1990], [0, 0, 2000]], paid, strict=True):
        env.reset(seed=0)
        assert env.step(offer.index(film))[1] == reward


def test_a_set_is_downloaded_once_and_says_whose_it_is(server, capsys):
    for _ in range(2):
        with pytest.warns(drift_gym.DataWarning, match="Zanker.*nobody really.*can be tracked"):
            make("Armed", data="local-news")
    assert server.asked == ["/local_news.csv"] and "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("spoil", "cause"), [(lambda whole: whole[:-3], "cut short"), (bytes.upper, "wrong digest")]
)
def test_a_cut_or_damaged_download_is_refused_and_not_kept(server, spoil, cause):
    server.spoil = spoil
    with pytest.raises(ValueError, match=cause):
        make("Armed", data="local-news")
    assert not list(Path("cache").glob("*/*"))


def test_a_damaged_file_is_fetched_again_in_the_cache_but_left_alone_elsewhere(server, monkeypatch):
    make("Armed", data="local-news")
    [cached] = Path("cache").glob("*/*")
    cached.write_text("mine")
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="damaged or another"):
        patch.setenv("DRIFT_GYM_DATA", str(cached.parent))
        make("Armed", data="local-news")
    assert cached.read_text() == "mine"
    make("Armed", data="local-news")
    assert cached.read_bytes() == Path("served/local_news.csv").read_bytes()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (requests.exceptions.SSLError("certificate verify failed"), "set REQUESTS_CA_BUNDLE"),
        (requests.exceptions.SSLError("wrong version number"), "no secure connection"),
        (requests.exceptions.ProxyError(), "check HTTPS_PROXY"),
        (requests.exceptions.ReadTimeout(), "no answer within"),
    ],
)
def test_a_failed_download_names_its_cause(server, monkeypatch, fault, cause):
    def fail(*arguments, **options):
        raise fault

    monkeypatch.setattr(requests, "get", fail)
    with pytest.raises(ValueError, match=cause):
        make("Armed", data="local-news")


def test_with_no_network_the_leaderboard_runs_what_it_has(server, cli, monkeypatch):
    server.shutdown(), server.server_close()
    monkeypatch.setattr(rivals, "members", lambda wide: {"ts": ("armed",)})
    command = "run real --only local-news --only tweets --seeds 2 --jobs 1 --out out"
    status, _, err = cli(command)
    assert status == 2 and "nothing can be run" in err and "no connection" in err
    Path("served/Twitter_volume_KO.csv").unlink()
    monkeypatch.setenv("DRIFT_GYM_DATA", "served")
    status, out, err = cli(command)
    assert status == 0 and "local-news" in out and "want of their data: tweets." in out
    assert "Put these in served" in err and "/Twitter_volume_KO.csv" in err and "AAPL" not in err
    assert "want of their data: tweets." in str(drift_gym.load_results("out"))


def test_a_users_file_comes_before_a_set_of_its_name(server):
    Path("tweets").write_text("time,a,b\n1,0.2,0.4\n")
    assert thetas(make("Armed", data="tweets", horizon=1)).tolist() == [[0.2, 0.4]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("tweets:KO", "only one series"),
        ("price-forecasters:FR", "NP, BE"),
        ("radio-channels:9", "0-20"),
    ],
)
def test_an_unknown_series_is_refused(server, data, message):
    with pytest.raises(ValueError, match=message):
        make("Armed", data=data)


def test_advise_does_not_recommend_the_highest_cost(server):
    advice = drift_gym.advise("ad-exchanges", seeds=2)
    first_row = str(advice).splitlines()[4]
    assert "less is better" in str(advice) and first_row.startswith(advice.fitted.mean().idxmin())


def test_one_switch_can_be_tracked_and_white_noise_cannot():
    switch = np.repeat([[1.0, 0.0], [0.0, 1.0]], [11, 10], axis=0)
    assert trackable_share(switch) == pytest.approx(0.9)  # one round is lost, of ten
    assert trackable_share(np.random.default_rng(0).normal(size=(2000, 4))) < 0.02


COSTS = pd.DataFrame({"time": [1, 1, 2, 2], "arm": list("abab"), "reward": [30, 10, 20, 60]})


@pytest.mark.parametrize(
    ("name", "options", "means"),
    [
        ("Armed", {"data": COSTS}, [[-30, -10], [-20, -60]]),
        ("Armed", {"data": COSTS.assign(count=100)}, [[0.7, 0.9], [0.8, 0.4]]),
        (
            "Armed",
            {"data": COSTS.assign(reward=COSTS.reward / 100), "rewards": "bernoulli"},
            [[0.7, 0.9], [0.8, 0.4]],
        ),
        (
            "Contextual",
            {"data": pd.DataFrame({"x": [1, 2], "a": [30, 20], "b": [10, 60]}), "features": ["x"]},
            [[-30, -10], [-20, -60]],
        ),
    ],
)
def test_where_less_is_better_the_cheapest_arm_pays_most(name, options, means):
    assert thetas(make(name, goal="min", horizon=2, **options)) == pytest.approx(np.array(means))


def test_the_goal_on_the_command_line_also_turns_a_smooth_fit(cli):
    days = np.arange(40).repeat(2)
    table = pd.DataFrame({"time": days, "arm": ["a", "b"] * 40, "reward": [100, 300] * 40})
    table.assign(count=1000).to_csv("errors.csv", index=False)
    command = "compare --data errors.csv --goal min --set fit=smooth --set horizon=100 --out out"
    assert cli(command, "--agent random --seeds 1")[0] == 0
    runs = drift_gym.load_results("out").runs().set_index("agent")
    assert runs.reward["best fixed action"] == pytest.approx(90, abs=1)
    assert "goal must be one of max, min" in cli("compare --data errors.csv --goal low")[2]
    assert "goal cannot be used without data" in cli("compare DriftingArmed-v0 --goal min")[2]
