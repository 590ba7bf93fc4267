"""The road network of the gallery: its reader, its stand-in, and Wardrop's relative gap."""

import numpy as np
import pytest

from ilcore import InputError
from ilcore.experiments import load_road_network
from ilcore.experiments.traffic import read_tntp

# Ten trips go from 1 to 3: four on the direct link, and six through 2.
FILES = {
    "net": (
        "<NUMBER OF NODES> 3\n<END OF METADATA>\n\n~\tinit_node\tterm_node\t;\n"
        "\t1\t2\t10\t9\t1\t0.15\t4\t;\n\t2\t3\t20\t9\t2\t0.15\t4\t;\n\t1\t3\t30\t9\t4\t0.15\t4\t;\n"
    ),
    "trips": "<TOTAL OD FLOW> 10\n<END OF METADATA>\n\nOrigin \t1\n  2 :  0.0;  3 :  10.0;\n",
    "flow": "From To Volume Cost\n1 2 6 2\n2 3 6 3\n1 3 4 5\n",
}


def read(folder, **changed):
    for name, text in (FILES | changed).items():
        (folder / name).write_text(text)
    return read_tntp(*(folder / name for name in FILES), "made up")


def assert_is_a_bpr_equilibrium(network):
    links = network.links
    leaving = network.trips.sum(axis=1) - network.trips.sum(axis=0)
    times = links["free_flow_time"] * (1 + 0.15 * (links["flow"] / links["capacity"]) ** 4)
    assert np.allclose(network.incidence() @ links["flow"], leaving, atol=1e-6)
    assert np.allclose(times, links["time"])
    assert abs(network.relative_gap(times)) < 1e-9
    assert network.relative_gap(links["free_flow_time"]) > 0.01


def test_tntp_files_are_read_with_nodes_counted_from_zero(tmp_path):
    network = read(tmp_path)
    assert network.links.iloc[2].to_dict() == {
        "tail": 0,
        "head": 2,
        "capacity": 30,
        "free_flow_time": 4,
        "flow": 4,
        "time": 5,
    }
    assert network.trips.tolist() == [[0, 0, 10], [0, 0, 0], [0, 0, 0]]
    assert network.incidence().toarray().tolist() == [[1, 0, 1], [-1, 1, 0], [0, -1, -1]]


def test_flows_of_other_links_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not list the links"):
        read(tmp_path, flow="From To Volume Cost\n2 3 6 3\n1 2 6 2\n1 3 4 5\n")


def test_the_gap_is_the_share_of_time_that_shortest_paths_would_save(tmp_path):
    network = read(tmp_path)
    assert network.relative_gap([2, 3, 5]) == pytest.approx(0)
    assert network.relative_gap([1, 2, 4]) == pytest.approx(4 / 34)


def test_without_data_a_stand_in_is_used_and_named(no_data, capsys):
    network = load_road_network()
    assert network.source.startswith("simulated stand-in")
    assert network.source in capsys.readouterr().err
    assert_is_a_bpr_equilibrium(network)


def test_sioux_falls_published_flows_are_a_bpr_equilibrium(real_roads):
    network = load_road_network()
    assert network.source.startswith("Sioux Falls")
    assert len(network.links) == 76
    assert network.trips.sum() == 360_600
    assert_is_a_bpr_equilibrium(network)
