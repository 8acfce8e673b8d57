import random

from eccstream.net.resend.byte_queue import ByteQueue


def test_bytes_come_out_as_they_went_in():
    chance, queue, expected = random.Random(0), ByteQueue(), bytearray()
    for _ in range(500):
        size = chance.choice([0, 1, 100, 32_767, 32_768, 70_000])
        if chance.random() < 0.5:
            queue.put(data := chance.randbytes(size))
            expected += data
        else:
            assert b"".join(queue.take(size)) == expected[:size]
            del expected[:size]
        assert len(queue) == len(expected)


def test_a_piece_keeps_no_much_larger_buffer_alive():
    queue, packet = ByteQueue(), bytes(250_000)
    for size, is_kept in ((40_000, False), (200_000, True)):
        queue.put(memoryview(packet)[:size])
        assert (memoryview(queue.take(size)[0]).obj is packet) == is_kept
