"""The resending link, as a state machine without I/O. Its bytes are in docs/resend-format.md.

`LinkEnd` is fed the bytes that arrive and the time, and is asked for the next packet to send.
From the wire upwards:

- `parity` and `packets` turn a few hundred bytes into a packet that mends flipped bits, and find
  packets again among damaged bytes. `messages` lays out what is in them.
- `pairing` pairs the two ends, and pairs them anew when either has restarted.
- `exchange` is one pairing. It makes one ordered sequence of bytes in each direction out of the
  packets that survive: `outgoing` keeps bytes until they are confirmed, `incoming` puts them in
  order, `gauge` measures the line, and `throttle` chooses from that how much to send.
- `multiplex` carries any number of connections in that sequence, each with its own flow control.

A line may damage, lose, insert and delay bytes, but it keeps them in order. So once a later packet
has arrived, an earlier one that has not is lost for certain, and nothing is resent on a guess.
"""
