# The bag and the results in this folder are those of `uav-tracking swarm` with this config.
/**:
  ros__parameters:
    detections: detections.csv
    truth: truth.csv
    fit: false
    step_period: 0.5
    process_noise: 1.0
    range_std: 0.2
    bearing_std: 0.004
    elevation_std: 0.004
    origin: [47.4, 8.55]
    policy: all
    num_leaders: 1
    warmup_steps: 4
    real_time_factor: 0.0
    deadline: 30.0
    startup_timeout: 80.0
