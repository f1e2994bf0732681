import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st
from labd_drivers import BadReply, Link, LinkSettings, TransientError
from labd_sim.clock import VirtualLoop


class Echo:
    """Answers each line with itself, in order, after ``delay_s(now)``."""

    is_stream = True

    def __init__(self, delay_s=lambda now: 0.01, waiting=b""):
        self.delay_s = delay_s
        self.due = [(0.0, waiting)] if waiting else []

    async def open(self):
        pass

    async def close(self):
        pass

    async def write(self, data):
        now = asyncio.get_running_loop().time()
        self.due.append((max([now + self.delay_s(now), *(at for at, _ in self.due)]), data))

    async def read(self, timeout_s):
        clock = asyncio.get_running_loop().time
        await asyncio.sleep(min([timeout_s, *(at - clock() for at, _ in self.due)]))
        return self.due.pop(0)[1] if self.due and self.due[0][0] <= clock() + 1e-9 else b""


def talk(port, conversation):
    link = Link("echo", port, LinkSettings())

    async def synchronise():
        await link.synchronise(lambda: link.query_past_stale("IDN", "IDN"))

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(conversation(link, synchronise))


@given(st.floats(2.1, 11), st.floats(1, 60), st.floats(0, 4))
def test_a_late_reply_never_answers_a_later_question(delay_s, lasting_s, pause_s):
    async def conversation(link, synchronise):
        answers = {}
        for number in range(80):
            try:
                if not link.in_step:
                    await asyncio.sleep(pause_s)
                    await synchronise()
                answers[number] = await link.query_number(str(number))
                await asyncio.sleep(0.5)
            except TransientError:
                pass
        return answers

    answers = talk(Echo(lambda now: delay_s if 5 < now < 5 + lasting_s else 0.01), conversation)
    assert all(number == answer for number, answer in answers.items())
    assert 79 in answers


def test_stale_bytes_at_connection_are_dropped():
    async def conversation(link, synchronise):
        await synchronise()
        return await link.query_number("7")

    assert talk(Echo(waiting=b"3.14\n2.7"), conversation) == 7


def test_after_a_cancelled_question_the_link_refuses_the_next():
    async def conversation(link, synchronise):
        await synchronise()
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(link.query("1"), 0.001)
        with pytest.raises(BadReply, match="left unanswered"):
            await link.query("2")
        await synchronise()
        return await link.query("3")

    assert talk(Echo(), conversation) == "3"


@pytest.mark.parametrize("reply", ["1,2,3", "1", "1,x", "1,nan", "1,inf"])
def test_numbers_come_whole_or_not_at_all(reply):
    async def conversation(link, synchronise):
        await synchronise()
        with pytest.raises(BadReply):
            await link.query_numbers(reply, 2)
        return link.in_step

    assert talk(Echo(), conversation) is False
