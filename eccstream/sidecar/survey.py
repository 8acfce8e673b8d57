from eccstream.parity.spread import Spread
from eccstream.sidecar.check import FileCheck
from eccstream.sidecar.layout import Layout

FileSurvey = FileCheck[Layout | Spread]
