"""What sidecars and sets share: parity over data that stays where it is."""
