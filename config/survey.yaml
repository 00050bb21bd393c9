# Three drones look straight down on a hillside of 15 hectares, where eight people mostly stand
# still. The camera's figures are assumed: its picture covers 104 m, it points to within a degree,
# and its detector misses a person in one frame of four and gives a false box in one of ten.
/**:
  ros__parameters:
    policy: fused
    link_rate: 1200
    num_leaders: 1
    num_uavs: 3
    uav_altitude: 80.0
    uav_speed: 8.0
    area_width: 300.0
    area_length: 500.0
    step_period: 0.5
    labelled: false
    num_targets: 8
    target_speed: 1.0
    heading_persistence: 0.95
    still_fraction: 0.8
    stop_time: 600.0
    process_noise: 0.25
    measures: [bearing, elevation]
    field_of_view: 1.15
    radar_range: 75.0
    bearing_std: 0.015
    elevation_std: 0.015
    miss_probability: 0.25
    clutter_rate: 0.1
    gospa_cutoff: 10.0
