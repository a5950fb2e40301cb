gold:
  min_share: 0.9
  price_per_gbit: 0.2
  blocking_share: 1
  hop_exponent: 0
background:
  price_per_gbit: 0.01
