gold: {min_share: 0.9, price_per_gbit: 0.2}
