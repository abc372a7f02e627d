"""Pairwise masks that cancel in a sum: secure aggregation (Bonawitz et al. 2017; Bell et al. 2020).

Two neighbours agree on a secret by X25519, and derive a ChaCha20 key from it by HKDF-SHA256. One
adds the cipher's stream to its summand, and the other subtracts it. The nonce is the epoch and the
round, and a process answers each such pair with one value only.
"""

import secrets
import struct
from typing import NamedTuple

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from valleyfill.protocol.errors import MessageError
from valleyfill.protocol.messages import KEY_BYTES, Peers
from valleyfill.protocol.summands import Summand
from valleyfill.protocol.units import Ints

_NONCE = struct.Struct("<4xIQ")  # the cipher's block counter from 0, the round, the epoch


class _Link(NamedTuple):
    cipher: CipherContext
    adds: bool
    overall: bool  # whether it masks what is for the fleet
    rows: Ints | slice
    row_count: int


class Masks:
    """Those of one process in one run. The key comes from the operating system."""

    def __init__(self, nodes: int) -> None:
        self._secret = X25519PrivateKey.from_private_bytes(secrets.token_bytes(KEY_BYTES))
        self.key = self._secret.public_key().public_bytes_raw()
        self.epoch = 0  # 0 until it has neighbours
        self._nodes = nodes
        self._links: list[_Link] = []

    def pair(self, peers: Peers) -> bool:
        """Take on the neighbours of a later epoch, if they are meant for this key."""
        if peers.epoch <= self.epoch or peers.keys != [self.key]:
            return False
        try:
            own = zip(*peers.neighbours, *peers.steps, *peers.rows, strict=True)
            self._links = [self._link(*each) for each in own]
        except (ValueError, TypeError) as error:
            raise MessageError(f"peers: {error}") from None
        self.epoch = peers.epoch
        return True

    def apply(self, summand: Summand, round: int) -> Summand:
        layout, digits = summand.layout, summand.digits
        overall, by_node = summand.overall.copy(), summand.by_node.copy()
        nonce, start = _NONCE.pack(round, self.epoch), layout.number_bytes
        for cipher, adds, has_head, rows, count in self._links:
            head = layout.head_bytes * has_head
            cipher.reset_nonce(nonce)
            stream = cipher.update(bytes(head + 8 * layout.width * count))
            words = np.frombuffer(stream, "<i8", offset=start * has_head)
            words = words if adds else -words
            if has_head:
                digits += int.from_bytes(stream[:start], "little") * (1 if adds else -1)
                overall += words[: layout.overall]
            if layout.width:
                by_node[rows] += words[layout.overall * has_head :].reshape(count, layout.width)
        return Summand(layout, digits, overall, by_node)

    def _link(self, other: bytes, step: int, rows: list[int]) -> _Link:
        """The row −1 stands for all that is for the fleet. A positive step adds."""
        overall = rows[:1] == [-1]
        own = np.array(rows[overall:], np.int64)
        if not step or len(set(rows)) < len(rows) or ((own < 0) | (own >= self._nodes)).any():
            raise ValueError("bad step or rows")
        secret = self._secret.exchange(X25519PublicKey.from_public_bytes(other))
        ends = self.key + other if step > 0 else other + self.key
        key = HKDF(SHA256(), 32, None, b"valleyfill mask %d " % abs(step) + ends).derive(secret)
        cipher = Cipher(ChaCha20(key, bytes(_NONCE.size)), None).encryptor()
        every = rows[overall:] == list(range(self._nodes))
        return _Link(cipher, step > 0, overall, slice(None) if every else own, len(own))
