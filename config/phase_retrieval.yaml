# What `uav-tracking phase-retrieval` runs when it is given no --config.
/**:
  ros__parameters:
    instances: 50
    ensembles: [gaussian, dft, dft_random_noise, cdp]
    budgets: [256, 320, 384, 448, 512, 576]
    policies: ["random", "linearized:A", "linearized:D", "quadratic:A", "quadratic:D"]
    solver: wirtinger
    seed: 0
    dimension: 128
    candidates: 1280
    signal_std: 1.0
    noise_std: 0.001
    start_error: 0.1
    iterations: 2500
