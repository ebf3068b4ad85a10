"""Pick the C37.118 frames out of captured traffic, on whatever ports they travel."""

from collections.abc import Callable
from dataclasses import dataclass, field

from faultlocus.protocols.c37118.splitter import FRAME_START, Splitter
from faultlocus.protocols.packets import TCP, Flow, Segment
from faultlocus.protocols.tcp import Reassembler

# Other traffic can open any number of conversations. Past either limit, those with no frame so far are forgotten.
MAX_CONVERSATIONS = 4096
MAX_WAITING_BYTES = 32 << 20


@dataclass
class _Conversation:
    splitter: Splitter = field(default_factory=Splitter)
    reassembler: Reassembler = field(default_factory=Reassembler)
    has_frames: bool = False


class Traffic:
    """Calls `deliver` with each flow's intact frames, in order."""

    def __init__(self, deliver: Callable[[Flow, list[bytes]], None]) -> None:
        self.corrupt = 0  # both counted as conversations end, and only in those that carried frames
        self.holes = 0
        self._deliver = deliver
        self._conversations: dict[Flow, _Conversation] = {}
        self._waiting_bytes = 0

    def feed(self, segment: Segment) -> None:
        flow, payload, sequence, opens = segment
        conversation = self._conversations.get(flow)
        if conversation is None:
            if not opens and not FRAME_START.search(payload):
                return
            if len(self._conversations) >= MAX_CONVERSATIONS:
                self._make_room()
            conversation = self._conversations[flow] = _Conversation()
        if flow.protocol != TCP:
            self._hand_over(flow, conversation, conversation.splitter.feed(payload))
            return
        self._waiting_bytes -= conversation.reassembler.waiting_bytes
        for piece in conversation.reassembler.feed(sequence, payload, opens):
            self._hand_over(flow, conversation, conversation.splitter.feed(piece))
        self._waiting_bytes += conversation.reassembler.waiting_bytes
        if self._waiting_bytes > MAX_WAITING_BYTES:
            self._make_room()

    def close(self) -> None:
        for flow in list(self._conversations):
            self._end(flow)

    def _make_room(self) -> None:
        for flow in [flow for flow, conversation in self._conversations.items() if not conversation.has_frames]:
            self._end(flow)
        while len(self._conversations) > MAX_CONVERSATIONS // 2 or self._waiting_bytes > MAX_WAITING_BYTES // 2:
            self._end(next(iter(self._conversations)))  # if it is still alive, its next frame takes it up again

    def _end(self, flow: Flow) -> None:
        conversation = self._conversations.pop(flow)
        self._waiting_bytes -= conversation.reassembler.waiting_bytes
        for piece in conversation.reassembler.flush():
            self._hand_over(flow, conversation, conversation.splitter.feed(piece))
        self._hand_over(flow, conversation, conversation.splitter.flush())
        if conversation.has_frames:
            self.corrupt += conversation.splitter.corrupt
            self.holes += conversation.reassembler.holes

    def _hand_over(self, flow: Flow, conversation: _Conversation, frames: list[bytes]) -> None:
        if frames:
            conversation.has_frames = True
            self._deliver(flow, frames)
