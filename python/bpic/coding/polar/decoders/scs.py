"""Successive cancellation stack decoding (Niu and Chen, 2012): exact path probabilities, bit by bit, no bias."""

from ..block import CodeBlock
from .stack import Stack
from .tree import leaves


def scs(block: CodeBlock, list_size: int) -> Stack:
    return Stack(block, list_size, leaves(block, 0), bias="none", exact=True)
