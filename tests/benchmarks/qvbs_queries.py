"""Queries of the Quantitative Verification Benchmark Set, with the values that it publishes.

The set is by Hartmanns, Klauck, Parker, Quatmann and Ruijters (TACAS 2019), under CC BY 4.0. Its
models are in the folder `benchmarks` of https://github.com/ahartmanns/qcomp.
"""

from functools import partial
from typing import NamedTuple


class Query(NamedTuple):
    """The total `reward` until `goal`; without one, the chance of `goal` while `within` holds."""

    file: str
    constants: str
    states: int
    name: str
    sense: str
    goal: str
    value: float
    reward: str | None = None  # "" counts steps
    within: str | None = None


consensus = partial(Query, "consensus.4.prism", "K=4", 43_136)
csma = partial(Query, "csma.3-2.prism", "", 36_850)
firewire = partial(Query, "firewire.false.prism", "delay=36,deadline=200", 212_268)
wlan = partial(Query, "wlan.4.prism", "COL=0", 345_000)
zeroconf = partial(Query, "zeroconf.prism", "N=1000,K=4,reset=false", 306_585)
zeroconf_dl = partial(Query, "zeroconf_dl.prism", "N=1000,K=1,reset=false,deadline=30", 116_470)
eajs = partial(Query, "eajs.3.prism", "energy_capacity=150", 143_155)
resource = partial(
    Query, "resource-gathering.pm", "B=400,GOLD_TO_COLLECT=30,GEM_TO_COLLECT=30", 90_241
)
rabin = partial(Query, "rabin.5.prism", "", 157_464)
haddad = partial(Query, "haddad-monmege.pm", "N=100,p=0.7", 201)
crowds = partial(Query, "crowds.prism", "TotalRuns=6,CrowdSize=10", 321_751)

QUERIES = [
    consensus("consensus4-4.steps_min", "min", '"finished"', 768.0, reward="steps"),
    consensus("consensus4-4.steps_max", "max", '"finished"', 1083.0, reward="steps"),
    consensus("consensus4-4.disagree", "max", '"finished"&!"agree"', 0.15607306398806395),
    consensus("consensus4-4.c2", "min", '"finished"&"all_coins_equal_1"', 0.40627527236938477),
    csma("csma3-2.time_max", "max", '"all_delivered"', 105.21135384074029, reward="time"),
    csma(
        "csma3-2.all_before_min",
        "min",
        '"all_delivered"',
        0.43496662487687193,
        within='!"collision_max_backoff"',
    ),
    firewire("firewire36.time_min", "min", '"done"', 138.25, reward="time"),
    firewire("firewire36.time_max", "max", '"done"', 365.0, reward="time"),
    wlan("wlan4.cost_min", "min", "s1=12 & s2=12", 7625.0, reward="cost"),
    wlan("wlan4.time_max", "max", "s1=12 & s2=12", 3883.4978474255736, reward="time"),
    zeroconf("zeroconf1000-4.correct_max", "max", "(l=4 & ip=1)", 3.6937735268431015e-05),
    zeroconf("zeroconf1000-4.correct_min", "min", "(l=4 & ip=1)", 3.867439434957333e-06),
    zeroconf_dl(
        "zeroconf_dl30.deadline_min", "min", "t>=30", 5.760746777645765e-25, within="!(l=4 & ip=2)"
    ),
    eajs("eajs3.ExpUtil", "max", "emptyBattery", 6.007519407845207, reward="utilityLocal"),
    resource("resource30.expsteps", "min", '"success"', 387.77777777777777, reward=""),
    rabin("rabin5.live", "max", "(p1=2|p2=2|p3=2|p4=2|p5=2)", 1.0),
    haddad("haddad100.target", "max", '"Target"', 0.7),
    haddad("haddad100.exp_steps", "max", '"Done"', 1.901475900342344e30, reward=""),
    crowds("crowds6-10.positive", "max", "observe0>1", 0.14548520103083834),
]
