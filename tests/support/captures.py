"""Packet captures, built with dpkt, and what Wireshark makes of them."""

import io
import re
import shutil
import subprocess

import numpy as np
import pytest
from dpkt import ethernet, ip, pcap, pcapng, tcp, udp

DEVICE, CLIENT = bytes([10, 0, 0, 5]), bytes([10, 0, 0, 9])


def over_tcp(data, sequence, sender=DEVICE, port=4712, flags=tcp.TH_ACK):
    segment = tcp.TCP(sport=port, dport=50000, seq=sequence % 2**32, flags=flags, data=data)
    return ip.IP(src=sender, dst=CLIENT, p=ip.IP_PROTO_TCP, data=segment)


def over_udp(data, sender=DEVICE):
    datagram = udp.UDP(sport=4713, dport=4713, ulen=len(data) + 8, data=data)
    return ip.IP(src=sender, dst=CLIENT, p=ip.IP_PROTO_UDP, data=datagram)


def segments(stream, size, start=1000, **route):
    return [over_tcp(stream[at : at + size], start + at, **route) for at in range(0, len(stream), size)]


def on_ethernet(packet):
    return bytes(ethernet.Ethernet(data=packet))


def capture(packets, wrap=on_ethernet, link_type=1, next_generation=False):
    file = io.BytesIO()
    writer = (pcapng if next_generation else pcap).Writer(file, snaplen=1 << 18, linktype=link_type)
    for packet in packets:
        writer.writepkt(wrap(packet), 0)
    return file.getvalue()


def read_by_wireshark(frames, folder):
    """Its description of the frames, once it has found them sound, and all the phasors in it."""
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    (path := folder / "ours.pcap").write_bytes(capture(map(over_udp, frames)))
    words = ["tshark", "-n", "-r", path, "-O", "synphasor"]
    text = subprocess.run(words, capture_output=True, encoding="utf-8", check=True).stdout
    assert text.count("[Checksum Status: Good]") == len(frames)
    assert "Malformed" not in text
    polar = np.array(re.findall(r'Phasor #\d+: "[^"]*", +([\d.]+)[VA] ∠ *(-?[\d.]+)°', text), float)
    return text, polar[:, 0] * np.exp(1j * np.radians(polar[:, 1]))
