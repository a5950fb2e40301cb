"""What runs under QEMU. Rates are low and waits long, since the processor is emulated."""

import platform
import signal
import tempfile
from functools import partial
from pathlib import Path

from mininet_topos.openvswitch import OpenVSwitch
from tests.own_switches import failover_traffic, port_traffic, traffic
from tests.own_switches import test_special_frames as special_frames
from tests.own_switches.site import Site
from tests.support.lab import Lab, topology_of
from tests.support.lab_traffic import wait_for_rates


def a_crunch_throttles_traffic(lab):
    assert "on the kernel datapath" in lab.output()
    controller = lab.start_controller(wait=False, switch_timeout_s=60)
    controller.wait_ready(timeout=900)
    assert not lab.can_ping("A", "C")

    def hold(rates):
        wait_for_rates(rates, window=5, timeout=180)

    tcp = {"protocol": "tcp"}
    controller.connect("A", "C", "3Gbps", min_bandwidth="1Gbps", price_per_gbit=1)
    controller.connect("A", "C", "1Gbps", match=tcp | {"port": 5202})
    cheap, bystander = lab.flow("A", "C", 5201), lab.flow("A", "C", 5202)
    hold({cheap: 3e6, bystander: 1e6})
    dear = controller.connect("A", "C", "1.5Gbps", price_per_gbit=9, match=tcp | {"port": 5203})
    assert dear["decision"]["crunched"]
    with lab.flow("A", "C", 5203) as new:
        hold({cheap: 1.5e6, bystander: 1e6, new: 1.5e6})
        cheap.stop()
        flood = lab.flow("A", "C", 5204, udp_bps=4e6)
        hold({flood: 1.5e6, bystander: 1e6, new: 1.5e6})
    controller.release(dear)
    hold({flood: 3e6, bystander: 1e6})
    for port in lab.topo.link_interfaces():
        assert "htb" in lab.run("tc", "qdisc", "show", "dev", port).stdout
        assert not lab.run("tc", "filter", "show", "dev", port).stdout
    controller.kill()


def a_killed_lab_is_cleared_away(lab):
    lab.stop(signal.SIGKILL)
    assert "ovs-system" in lab.namespace.interfaces()
    lab.start()
    assert "on the kernel datapath" in lab.output()
    assert lab.stop() == 0
    assert lab.namespace.interfaces() == {"lo"}


def the_machines_own_bridges_keep_their_datapath(lab):
    lab.namespace.run("ovs-vsctl", "add-br", "theirs")
    lab.run("modprobe", "tun")  # There is no udev here to offer it.
    lab.start()
    assert "on the userspace datapath" in lab.output()
    assert lab.stop() == 0
    assert lab.namespace.interfaces() == {"lo", "ovs-system", "theirs"}


def switches_set_up_by_the_manual_carry_arp_and_fragments_and_miss_no_queue():
    with Site("A-B B-C", datapath="system") as site:
        site.build()
        site.start_controller(site.topology(), timeout=900, switch_timeout_s=60)
        for check in (traffic.arp_gets_through_floods, traffic.fragments_keep_to_their_own_queue):
            check(site)
            print("passed:", check.__name__)
            site.release_all()
        assert site.problems() == []
        site.switch["B"].sh("tc qdisc del dev toC root")
        assert site.ask("AC").status_code == 503
        site.wait_for_problems(("no_queue", "B-C"))
        print("passed: a missing queue gets no 201")


def customers_on_ports_get_their_frames_and_lend_what_is_idle():
    with Site(port_traffic.LINE, datapath="system", ports=port_traffic.PORTS) as site:
        site.build()
        port_traffic.give_addresses(site)
        slowly = {"timeout": 900, "switch_timeout_s": 60}
        site.start_controller(site.topology("5Mbps"), **slowly)
        for check in (
            port_traffic.a_vlan_comes_out_as_another_at_its_rate,
            port_traffic.a_whole_port_carries_every_frame_unchanged,
            port_traffic.a_port_can_ask_for_802_1ad_tags,
            port_traffic.a_priority_tag_counts_as_untagged,
            port_traffic.an_address_that_moves_is_heard_by_the_ports_peers_and_nobody_else,
            port_traffic.ipv6_is_throttled_by_a_crunch_on_a_port_and_restored,
            port_traffic.a_router_finds_its_neighbours_from_a_link_local_address,
            port_traffic.ip_within_one_switch_is_held_to_its_rate,
        ):
            check(site)
            print("passed:", check.__name__)
            site.release_all()
        site.restart_controller(lend_idle=True, **slowly)
        port_traffic.what_is_idle_is_lent_and_taken_back(site, mbps=5)
        print("passed: what is idle is lent")


def protected_connections_fail_over_with_no_controller():
    with Site(failover_traffic.RING, datapath="system", ports=failover_traffic.PORTS) as site:
        site.build()
        site.start_controller(site.topology("5Mbps"), timeout=900, switch_timeout_s=60)
        for check in (
            failover_traffic.hosts_find_each_other_after_any_failure,
            failover_traffic.circuits_keep_their_tags_after_any_failure,
            partial(failover_traffic.a_full_link_makes_room_for_a_backup, mbps=5),
        ):
            check(site)
            site.release_all()
            failover_traffic.wait_until_at_rest(site)
        print("passed: protected connections fail over")


def a_customers_bfd_does_not_reach_a_link():
    with special_frames.connected_pair("system", timeout=900, switch_timeout_s=60) as site:
        special_frames.check_every_end(site, special_frames.AS_RELEASED, ["default BFD"])
        print("passed: a customer's BFD does not reach a link")


def main():
    print("Linux", platform.release())
    with Lab(topology_of("A-B B-C", "4Gbps"), start_timeout=900).unstarted() as lab:
        with lab.namespace.entered():  # Debian's package leaves one running, with no bridges.
            OpenVSwitch(Path(tempfile.mkdtemp()), "kernel").start()
        lab.start()
        for check in (
            a_crunch_throttles_traffic,
            a_killed_lab_is_cleared_away,
            the_machines_own_bridges_keep_their_datapath,
        ):
            check(lab)
            print("passed:", check.__name__)
    switches_set_up_by_the_manual_carry_arp_and_fragments_and_miss_no_queue()
    customers_on_ports_get_their_frames_and_lend_what_is_idle()
    protected_connections_fail_over_with_no_controller()
    a_customers_bfd_does_not_reach_a_link()


if __name__ == "__main__":
    main()
