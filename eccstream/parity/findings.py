from eccstream.parity.faults import FaultMap

Findings = FaultMap
