Creator "Provisioner"
graph [
  label "coast"
  node [
    id 0
    label "Malmö"
    Longitude 13.0
    Latitude 55.6
  ]
  node [
    id 1
    label "NO"
    Longitude 10.75
    Latitude 59.9
  ]
  node [
    id 2
    label "&#197;rhus"
    Longitude 10.2
    Latitude 56.15
  ]
  node [
    id 3
    label "Kiel"
    Longitude 10.1
    Latitude 54.3
  ]
  edge [
    source 0
    target 1
    LinkSpeedRaw 10000000000.0
  ]
  edge [
    source 0
    target 2
    LinkSpeedRaw 2500000000.0
  ]
  edge [
    source 0
    target 2
    LinkSpeedRaw 1000000000.0
  ]
  edge [
    source 1
    target 2
    LinkSpeedRaw 40000000000.0
  ]
  edge [
    source 2
    target 3
    LinkSpeed "155"
    LinkSpeedUnits "M"
  ]
]
