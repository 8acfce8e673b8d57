from eccstream.parity.sectors import DataFile as DataFile
from eccstream.sidecar.format1.bands import BandData as BandData
